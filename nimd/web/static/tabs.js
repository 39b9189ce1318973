// The sessions that this browser's tabs have had, so that a new tab can resume a closed one's.

import { thisBrowser, thisTab } from "./memory.js";
import { redraw } from "./state.js";

const MAX_KEPT = 5;

export const kept = () => thisBrowser("sessions") ?? [];
export const ownSession = () => thisTab("session");
export const busySession = () => kept().find((session) => session.busy);
export const isOwnInvitation = (code) => kept().some((session) => session.invitation === code);

/** Note something about this tab's session. */
export function keep(changes) {
  const before = ownSession();
  const session = thisTab("session", { ...before, ...changes });
  const others = kept().filter(({ name, token }) => name !== session.name && token !== before?.token);
  thisBrowser("sessions", [session, ...others].slice(0, MAX_KEPT));
}

export function discard(token) {
  if (ownSession()?.token === token) thisTab("session", null);
  thisBrowser("sessions", kept().filter((session) => session.token !== token));
}

addEventListener("storage", redraw);
