// Who the visitor is: giving a name or a key, and taking the session up again after a drop.
//
// A name without a key is taken only when the visitor asks for something, so a page that is merely
// open does not keep their own bot from using it. A session with a key gives way to the bot.

import { connect, on, send, sendRequest } from "./link.js";
import { thisBrowser, thisTab } from "./memory.js";
import { notify, redraw, route, state, update } from "./state.js";
import { discard, keep, kept, ownSession } from "./tabs.js";

const KEY = /key-[a-z0-9]{20}/i;
const NOT_SENT = "The connection was lost, so that was not sent. Try again.";

/** What is in the name field, why the dialog asks for a name ("" for no special reason), and what to ask for then. */
export const form = { text: "", asking: null, request: null };

// False from a drop until the server has said who we are. `held` is what was asked meanwhile.
let settled = false;
let held = [];
let linkKey = null;
// The ways that a newly opened page has left to get a session: a closed tab's, or the stored key.
const closedTabs = kept().filter(({ busy }) => busy).map((session) => () => resume(session, true));
const storedKey = () => (thisBrowser("key") && !linkKey ? introduce({ key: thisBrowser("key") }) : fallBack());
let fallbacks = thisTab("kicked") || route()[0] === "projector" ? [] : [...closedTabs, storedKey];
let resuming = null;
// While a name is being given: the text that was sent, and the request that waits for it.
let attempt = null;
let lastRequest = null;

export const myName = () => state.me?.name ?? thisBrowser("name");
export const myKey = () => (myName() === thisBrowser("name") ? thisBrowser("key") : null);
export const hasName = () => (state.me ? !state.me.guest : Boolean(myName()));
export const hasKey = () => state.me?.claimed ?? Boolean(myKey());
export const isSettled = () => settled;

function remember(name, key) {
  thisBrowser("name", name);
  thisBrowser("key", key);
}

function whenSettled(action) {
  if (settled) return action();
  held.push(action);
  if (state.trouble?.final) connect();
  else if (state.trouble) dropHeld();
}

function dropHeld() {
  if (held.splice(0).length) form.asking === null ? update({ news: NOT_SENT }) : prompt(NOT_SENT, form.request);
}

/** Send a request that needs the session which this page already has. */
export function act(request) {
  update({ notice: null, pointing: null });
  whenSettled(() => sendRequest((lastRequest = request)));
}

/** Send a request under the visitor's name. With `orGuest` it needs none, and with `asGuest` uses none. */
export function ask(request, { orGuest = false, asGuest = false } = {}) {
  whenSettled(() => {
    // A second press, before the name has been answered, only changes what will be asked for.
    if (attempt) return (attempt.request = request);
    const typed = form.text.trim();
    if (state.me && !typed && (orGuest || !state.me.guest)) return request && act(request);
    const key = !asGuest && (typed ? typed.match(KEY)?.[0] : thisBrowser("key"));
    introduce({ key, name: !asGuest && (typed || thisBrowser("name")), request, orGuest: orGuest && !typed });
  });
}

/** Sign in with a key, or else a name, or else as a guest, and then send any `request`. */
function introduce(how) {
  const { key, name, orGuest, request } = how;
  if (!key && !name && !orGuest) return prompt("", request);
  attempt = how;
  // Only the visitor's own press takes a session away from another page.
  if (key) send({ do: "key", key, if_away: !settled });
  else if (name) send({ do: "join", name, token: kept().find((session) => session.name === name)?.token ?? "" });
  else send({ do: "guest" });
}

export function useKey(text) {
  linkKey = text.match(KEY)?.[0] ?? (text || "?");
  if (settled) settle();
  else if (state.trouble?.final) connect();
}

/** Ask for a name in the dialog, or with null close it. */
export function prompt(asking, request = null) {
  Object.assign(form, { asking, request });
  redraw();
}

/** A key is given up in every tab. A plain name is changed in this one only, so two tabs can play each other. */
export function signOut() {
  const own = ownSession()?.token;
  const others = kept().filter(({ token, claimed }) => token !== own && claimed && hasKey());
  if (others.some(({ busy }) => busy) && !confirm("Sign out, and give up what you are playing or waiting for in another tab?")) return;
  // A tab whose link is down finds its token here when it comes back.
  for (const token of thisBrowser("signedOut", [own, ...others.map(({ token }) => token)].filter(Boolean))) {
    send({ do: "sign_out", token });
    forget(token);
  }
  remember(null, null);
  redraw();
}

function forget(token = ownSession()?.token) {
  if (token === ownSession()?.token) update({ me: null, offers: [], game: null });
  discard(token);
}

function settle() {
  [settled, resuming, fallbacks] = [true, null, []];
  if (linkKey && !attempt) introduce({ key: linkKey, greet: true });
  if (attempt?.greet) linkKey = null;
  for (const action of held.splice(0)) action();
  redraw();
}

const fallBack = () => (fallbacks.shift() ?? settle)();

/** Resume a session of this browser's, in place of any that this tab has. */
export function resume(session, if_away = false) {
  if (settled && state.me) send({ do: "leave" });
  [settled, resuming] = [false, session];
  send({ do: "resume", token: session.token, if_away });
}

on("up", () => {
  if (thisBrowser("signedOut")?.includes(ownSession()?.token)) send({ do: "sign_out", token: ownSession().token });
  if (ownSession()) resume(ownSession());
  else fallBack();
});

on("down", ({ final }) => {
  if (settled && attempt) held.push(introduce.bind(null, attempt));
  [settled, attempt, resuming] = [false, null, null];
  if (!final) return;
  held = [];
  update({ me: null, offers: [], game: null });
  if (thisTab("kicked", final === "kicked")) forget();
  else if (!ownSession()?.busy) {
    // Another page has taken an idle session. Nothing is lost, so this one goes on watching.
    thisTab("session", null);
    update({ trouble: null });
    connect();
  }
});

on("unheard", ({ request }) => held.push(() => act(request)));
on("alarm", dropHeld);

on("offers", ({ offers }) => ownSession() && keep({ invitation: offers.find(({ kind, mine }) => mine && kind === "invitation")?.code }));

on("you", (me) => {
  const { token, name, guest, claimed, busy, again } = me;
  keep({ token, name, guest, claimed, busy, again });
  update({ me });
  if (resuming) settle();
});

on("signed_in", () => {
  const [{ key, name: typed, request, greet }, { name, guest, claimed, has_game }] = [attempt, state.me];
  attempt = null;
  // The server also knows a key that a paste has mangled, which was sent as a name.
  if (!guest) remember(name, claimed ? key || typed : null);
  if (settled) Object.assign(form, { text: "", asking: null });
  if (greet) notify(`You are ${name}. This browser will remember your key.`, "news");
  if (request && !has_game) [request].flat().forEach(act);
  settle();
});

on("signed_out", ({ kind, why }) => {
  const session = ownSession();
  if (!session || (resuming && resuming.token !== session.token)) return;
  forget();
  if (kind !== "KeyNeeded") return update({ news: why });
  // Another tab may have stored the new key already.
  if (thisBrowser("name") === session.name && !kept().some(({ name }) => name === session.name)) remember(null, null);
  prompt(why);
});

on("refused", (refusal) => {
  if (refusal.do === "resume") resumeRefused(refusal);
  else if (["join", "key", "guest"].includes(refusal.do)) nameRefused(refusal);
  else if (refusal.kind === "NotListed") prompt(refusal.why, lastRequest);
  else if (!["watch", "tournament", "qr"].includes(refusal.do)) notify(refusal.why);
});

/** After the server has been stopped, a tab takes its name again and asks for what it wanted. */
function resumeRefused({ kind }) {
  const { token, name, guest, claimed, again } = resuming;
  const key = claimed && name === thisBrowser("name") && thisBrowser("key");
  resuming = null;
  if (kind === "NotFound" && token === ownSession()?.token && (guest ? again : key || !claimed)) {
    update({ me: null, offers: [] });
    return introduce({ key, name: !guest && name, request: again, orGuest: guest });
  }
  if (kind === "NotFound" && again) update({ news: "The server has stopped meanwhile, so you are no longer waiting. Ask again." });
  if (kind !== "NotNow") forget(token);
  fallBack();
}

function nameRefused({ do: verb, kind, why }) {
  const { key, request, orGuest } = attempt;
  attempt = null;
  if (verb === "key") form.text = "";
  if (kind === "KeyNeeded" && key && key === thisBrowser("key")) {
    remember(null, null);
    prompt("Your key no longer works. Paste a new one, or ask the host.", request);
  } else if (!settled) {
    if (request) update({ news: `You are no longer waiting here. ${why}` });
  } else if (kind === "NotNow") {
    notify(why);
  } else if (orGuest && verb === "join" && kind !== "NameBarred") {
    introduce({ request, orGuest });
  } else {
    prompt(why, request);
  }
  if (!settled) forget();
  settle();
}
