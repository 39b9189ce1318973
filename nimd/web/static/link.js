// The WebSocket, which mends itself. Beside the server's messages it tells of "up", "down",
// "alarm" when a drop has lasted, and "unheard" for a request that came too late for a restart.

import { site, update } from "./state.js";

const [RESTARTING, REPLACED, KICKED] = [1012, 4000, 4001];
// The server speaks every ten seconds.
const SILENCE_MS = 25_000;
const MAX_RETRY_MS = 3000;
// A gap shorter than this is not worth a word.
const CALM_MS = 1500;
const RESTART_CALM_MS = 15_000;
// After a restart, the other players get this long to reconnect before they are shown as gone.
const GATHERING_MS = 4000;
const REQUESTS_KEPT = 5;

const listeners = [];
let socket;
let silence;
let alarm;
let failures = 0;
// How many messages this socket has sent, and the latest requests among them, by their number.
let sent = 0;
let requests = [];
let restarted = false;

export const on = (type, listener) => listeners.push([type, listener]);

function tell(message) {
  for (const [type, listener] of listeners) if (type === message.type) listener(message);
}

export function send(message) {
  if (socket?.readyState !== WebSocket.OPEN) return false;
  socket.send(JSON.stringify(message));
  sent += 1;
  return true;
}

/** Send something that the visitor has asked for, and that a restart must not lose. */
export function sendRequest(request) {
  if (send(request)) requests = [...requests, { number: sent, request }].slice(-REQUESTS_KEPT);
  else tell({ type: "unheard", request });
}

on("restarting", ({ heard }) => {
  restarted = true;
  for (const { number, request } of requests) if (number > heard) tell({ type: "unheard", request });
});

export function connect() {
  if (socket) return;
  socket = new WebSocket(`${site().replace("http", "ws")}live`);
  socket.onopen = () => {
    clearTimeout(alarm);
    update({ trouble: null, stopping: null, calmUntil: restarted ? performance.now() + GATHERING_MS : 0 });
    [failures, sent, requests, restarted] = [0, 0, [], false];
    tell({ type: "up" });
  };
  socket.onmessage = (event) => {
    listen();
    tell(JSON.parse(event.data));
  };
  socket.onclose = lost;
  listen();
}

function listen() {
  clearTimeout(silence);
  silence = setTimeout(() => lost({}), SILENCE_MS);
}

function lost({ code, reason }) {
  clearTimeout(silence);
  socket.onopen = socket.onclose = socket.onmessage = null;
  socket.close();
  socket = null;
  const final = { [REPLACED]: "replaced", [KICKED]: "kicked" }[code];
  tell({ type: "down", final });
  if (final) return update({ trouble: { text: reason, final } });
  if (!failures) {
    const calm = code === RESTARTING ? RESTART_CALM_MS : reason ? 0 : CALM_MS;
    const text = `${(code !== RESTARTING && reason) || "The connection is lost."} Trying again…`;
    alarm = setTimeout(() => {
      update({ trouble: { text } });
      tell({ type: "alarm" });
    }, calm);
  }
  // At random within a range, so that a roomful of pages does not knock at one moment.
  setTimeout(connect, Math.min(200 * 1.5 ** failures++, MAX_RETRY_MS) * (0.5 + Math.random() / 2));
}
