// The WebSocket, which mends itself. Beside the server's messages it tells of "up", "down",
// "alarm" when a drop has lasted, and "unheard" for a request that came too late for a restart.

import { site, state, update } from "./state.js";

const [RESTARTING, REPLACED, KICKED] = [1012, 4000, 4001];
// The server answers every message. A link is tested when it is quiet, doubted when an answer is late, and then given up.
const [QUIET_MS, LATE_MS, DEAD_MS] = [5000, 2500, 10_000];
const MAX_RETRY_MS = 3000;
// A gap shorter than this is not worth a word.
const CALM_MS = 1500;
const RESTART_CALM_MS = 15_000;
// After a restart, the other players get this long to reconnect before they are shown as gone.
const GATHERING_MS = 4000;

const LOBBY = { do: "lobby" };

const listeners = [];
let following;
let socket;
let silence;
let alarm;
let failures = 0;
// How many messages this socket has sent and the server has heard, and the requests that it has not.
let [sent, heard] = [0, 0];
let requests = [];
let restarted = false;

export const on = (type, listener) => listeners.push([type, listener]);

function tell(message) {
  for (const [type, listener] of listeners) if (type === message.type) listener(message);
}

export function send(message) {
  if (socket?.readyState !== WebSocket.OPEN) return false;
  socket.send(JSON.stringify(message));
  if (sent++ === heard) listen();
  return true;
}

/** Send something that the visitor has asked for, and that must not be lost without a word. */
export function sendRequest(request) {
  update({ news: null });
  if (send(request)) requests.push({ number: sent, request });
  else tell({ type: "unheard", request });
}

function acknowledge(count) {
  heard = count;
  requests = requests.filter(({ number }) => number > heard);
}

on("heard", ({ count }) => acknowledge(count));
on("ask", ({ number }) => send({ do: "here", number }));
on("restarting", (message) => {
  restarted = true;
  acknowledge(message.heard);
  for (const { request } of requests.splice(0)) tell({ type: "unheard", request });
});

/** Follow one of the server's feeds: the lobby, a game, a tournament, or none. */
export function followFeed(feed = LOBBY) {
  if (JSON.stringify(feed) === JSON.stringify(following) || !send(feed)) return;
  following = feed;
  if (feed !== LOBBY) update({ lobby: null });
}

on("lobby", (lobby) => following === LOBBY && update({ lobby }));

export function connect() {
  if (socket) return;
  socket = new WebSocket(`${site().replace("http", "ws")}live`);
  socket.onopen = () => {
    clearTimeout(alarm);
    update({ trouble: null, stopping: null, calmUntil: restarted ? performance.now() + GATHERING_MS : 0 });
    [failures, sent, heard, restarted, following] = [0, 0, 0, false, LOBBY];
    send({ do: "here" });
    tell({ type: "up" });
  };
  socket.onmessage = (event) => {
    if (state.trouble) update({ trouble: null });
    tell(JSON.parse(event.data));
    listen();
  };
  socket.onclose = lost;
  after(2 * DEAD_MS, lost);
}

function after(ms, action) {
  clearTimeout(silence);
  silence = setTimeout(action, ms, {});
}

function listen() {
  // The server speaks every ten seconds, which is often enough for a page that only watches.
  if (sent === heard) return after(state.me?.busy ? QUIET_MS : 3 * QUIET_MS, () => send({ do: "here" }));
  after(LATE_MS, () => {
    update({ trouble: { text: "The server is not answering. Still trying…" } });
    after(DEAD_MS, lost);
  });
}

function lost({ code, reason }) {
  clearTimeout(silence);
  socket.onopen = socket.onclose = socket.onmessage = null;
  socket.close();
  socket = null;
  if (requests.splice(0).length) update({ news: "The connection was lost just as you pressed. If nothing came of it, press again." });
  const final = { [REPLACED]: "replaced", [KICKED]: "kicked" }[code];
  if (final) update({ trouble: { text: reason, final } });
  tell({ type: "down", final });
  if (final) return;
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
