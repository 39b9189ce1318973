// Who the visitor is: giving a name or a key, and taking the session up again after a drop.
//
// A name is taken only when the visitor asks for something, so a page that is merely open does not
// keep their own bot from using it.

import { on, send, sendRequest } from "./link.js";
import { thisBrowser, thisTab } from "./memory.js";
import { notify, redraw, route, state, update } from "./state.js";
import { discard, keep, orphan, sessionNamed } from "./tabs.js";

const KEY = /key-[a-z0-9]{20}/i;
// After a longer gap than this, the visitor may no longer be there to play.
const REQUEUE_MS = 30_000;
const NAMING = ["join", "key", "guest"];

/** What is in the name field, and why the dialog is asking for a name ("" for no special reason). */
export const form = { text: "", asking: null };

// False from a drop until the server has said who we are. `held` is what was asked meanwhile.
let settled = false;
let held = null;
let resuming = null;
let droppedAt = 0;
// While a name is being given: the text that was sent, and the request that waits for it.
let attempt = null;

export const myName = () => state.me?.name ?? thisBrowser("name");
export const hasName = () => (state.me ? !state.me.guest : Boolean(myName()));
export const hasKey = () => state.me?.claimed ?? Boolean(thisBrowser("key"));

function whenSettled(action) {
  if (settled) action();
  else if (!state.trouble) held = action;
}

/** Send a request that needs the session which this page already has. */
export function act(request) {
  whenSettled(() => sendRequest(request));
  update({ notice: null, pointing: null });
}

/** Send a request under the visitor's name. With `orGuest` it needs none, and with `asGuest` uses none. */
export function ask(request, { orGuest = false, asGuest = false } = {}) {
  whenSettled(() => {
    const typed = form.text.trim();
    if (state.me && (state.me.guest ? orGuest && !typed : !typed)) return request && act(request);
    const text = asGuest ? "" : typed || (thisBrowser("key") ?? thisBrowser("name"));
    attempt = { text, request, orGuest: orGuest && !typed };
    if (text) introduce(text, !typed && text === thisBrowser("key"));
    else if (orGuest) send({ do: "guest" });
    else prompt("");
  });
}

function introduce(text, isKey) {
  const key = text.match(KEY)?.[0] ?? (isKey && text);
  if (key) attempt.text = key;
  send(key ? { do: "key", key } : { do: "join", name: text, token: sessionNamed(text)?.token ?? "" });
}

export function useKey(key) {
  whenSettled(() => {
    attempt = { greet: true };
    introduce(key || "?", true);
  });
}

/** Ask for a name in the dialog, whose answer goes to `submitName`. */
export function prompt(why) {
  form.asking = why;
  redraw();
}

export const submitName = () => ask(form.asking === null ? null : attempt?.request);

export function cancelName() {
  attempt = form.asking = null;
  if (hasName()) form.text = "";
  redraw();
}

export function signOut() {
  if (state.me) send({ do: "leave" });
  discard(state.me?.token);
  thisBrowser("key", null);
  thisBrowser("name", null);
  update({ me: null, offers: [] });
}

function settle() {
  const action = held;
  [settled, held, resuming] = [true, null, null];
  action?.();
  redraw();
}

export const isSettled = () => settled;

/** Take up a session of this browser's, in place of any that this tab has. */
export function resume(session) {
  if (settled && state.me) send({ do: "leave" });
  [settled, resuming] = [false, session];
  send({ do: "resume", token: session.token });
}

on("up", async () => {
  const session = thisTab("session") ?? (route()[0] === "projector" ? null : await orphan());
  if (session) resume(session);
  else settle();
});

on("down", ({ final }) => {
  const { request, orGuest } = (settled && form.asking === null && attempt) || {};
  if (request) held = () => ask(request, { orGuest });
  if (final) held = null;
  if (settled) droppedAt = performance.now();
  settled = false;
  if (form.asking === null) attempt = null;
  if (final === "kicked") discard(thisTab("session")?.token);
  if (final) update({ me: null, offers: [], game: null });
});

on("unheard", ({ request }) => (held = () => act(request)));
on("alarm", () => (held = null));

on("you", (me) => {
  // A session that is resumed while the dialog is open is no answer to the dialog.
  const answered = attempt && (settled || form.asking === null);
  const { text, request, greet } = answered ? attempt : {};
  keep({ token: me.token, name: me.name, guest: me.guest, claimed: me.claimed });
  if (text && !me.guest) {
    thisBrowser("name", me.name);
    thisBrowser("key", me.claimed ? text : null);
  }
  if (answered) [attempt, form.text, form.asking] = [null, "", null];
  const since = state.me?.waiting ? state.me.since : performance.now();
  update({ me: { ...me, since } });
  if (greet) notify(`You are ${me.name}. This browser will remember your key.`, "news");
  if (request && !me.has_game) act(request);
  if (!settled) settle();
});

on("refused", (refusal) => {
  if (refusal.do === "resume") rejoin();
  else if (NAMING.includes(refusal.do)) nameRefused(refusal);
  else if (!["watch", "tournament", "qr"].includes(refusal.do)) notify(refusal.why);
});

/** The session has ended. A tab that had it takes the name again, and any place that it had in a queue. */
function rejoin() {
  const own = resuming.token === thisTab("session")?.token;
  const { waiting, tournament } = state.me ?? {};
  const request = tournament ? { do: "enter", id: tournament } : waiting?.board && { do: "seek", ...waiting };
  const text = resuming.claimed ? thisBrowser("key") : resuming.name;
  discard(resuming.token);
  update({ me: null, offers: [] });
  if (!own || resuming.guest || !text) return settle();
  attempt = { text, request: performance.now() - droppedAt < REQUEUE_MS && request };
  introduce(text, resuming.claimed);
}

function nameRefused({ do: verb, kind, why }) {
  if (verb === "key") {
    form.text = "";
    // A key whose name is merely in use is still a good key.
    if (kind === "NameTaken") thisBrowser("key", attempt?.text);
    if (kind === "KeyNeeded" && attempt?.text === thisBrowser("key")) thisBrowser("key", null);
  }
  if (!settled || kind === "NotNow") {
    attempt = null;
    notify(why);
    if (!settled) settle();
  } else if (attempt?.orGuest && verb !== "guest" && kind !== "NameBarred") {
    send({ do: "guest" });
  } else {
    prompt(why);
  }
}
