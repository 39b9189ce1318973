// The sessions that this browser's tabs have had, so that a new tab can take up a closed one's.

import { thisBrowser, thisTab } from "./memory.js";
import { redraw } from "./state.js";

const MAX_KEPT = 5;
const ANSWER_MS = 300;

const channel = new BroadcastChannel("nimd");
const kept = () => thisBrowser("sessions") ?? [];

export const sessionNamed = (name) => kept().find((session) => session.name === name);
export const busySession = () => kept().find((session) => session.busy);
export const isOwnInvitation = (code) => kept().some((session) => session.invitation === code);

/** Note something about this tab's session: its token and name, and whether it is `busy`. */
export function keep(changes) {
  const before = thisTab("session");
  const session = { ...(changes.token && changes.token !== before?.token ? {} : before), ...changes };
  if (!session.token) return;
  thisTab("session", session);
  thisBrowser("sessions", [session, ...kept().filter(({ name }) => name !== session.name)].slice(0, MAX_KEPT));
}

export function discard(token) {
  if (thisTab("session")?.token === token) thisTab("session", null);
  thisBrowser("sessions", kept().filter((session) => session.token !== token));
}

/** A session with a game or an invitation, which no open tab answers for. */
export async function orphan() {
  const busy = kept().filter((session) => session.busy || session.invitation);
  if (!busy.length) return null;
  const held = new Set();
  const hear = ({ data }) => held.add(data.holding);
  channel.addEventListener("message", hear);
  channel.postMessage({ asking: true });
  await new Promise((resolve) => setTimeout(resolve, ANSWER_MS));
  channel.removeEventListener("message", hear);
  return busy.find(({ token }) => !held.has(token)) ?? null;
}

addEventListener("storage", redraw);
channel.addEventListener("message", ({ data }) => data.asking && channel.postMessage({ holding: thisTab("session")?.token }));
