// What the server says of the visitor's name: its place in tournaments, and the game that its bot is in.

import { ask, myName } from "./identity.js";
import { on, send } from "./link.js";
import { dueIn, inGame, redraw, redrawIn, route, state } from "./state.js";
import { button, countdown, linkButton, slip } from "./widgets.js";

const ASK_MS = 2000;
const ASK_REFUSAL_MS = 5000;

let known = { entries: [] };
let askedAt = -Infinity;
let refusal = {};
let askedRefusal = { at: -Infinity };

export const entryIn = (id) => known.entries.find((entry) => entry.id === id);
const enter = (id) => () => ask({ do: "enter", id });

/** Call this while drawing anything that uses `entryIn`, to keep that up to date. */
export function wantEntries() {
  const wait = askedAt + ASK_MS - performance.now();
  if (wait <= 0 && send({ do: "entries", name: myName() ?? "" })) askedAt = performance.now();
  redrawIn(wait > 0 ? wait : ASK_MS);
}

/** What the server last refused from the visitor's own client in a tournament. Drawing it keeps it up to date. */
export function lastRefusal(id) {
  if (!state.me) return null;
  const wait = askedRefusal.id === id ? askedRefusal.at + ASK_REFUSAL_MS - performance.now() : 0;
  if (wait <= 0 && send({ do: "last_refusal", id })) askedRefusal = { id, at: performance.now() };
  redrawIn(wait > 0 ? wait : ASK_REFUSAL_MS);
  return refusal.id === id && refusal.name === state.me.name ? refusal.text : null;
}

/** The way in. One who is not on the roster has it too, and is told so by the server. */
export function enterButton({ id, state: stage, open }) {
  const busy = state.me?.tournament === id || inGame();
  const done = myName() && (entryIn(id)?.has_games === false || entryIn(id)?.ahead);
  return stage === "running" && !done && !busy && button(open ? "Join in" : "Play your games", enter(id), "primary");
}

export function entrySlip(withdraw) {
  const { entry, tournament, standby } = state.me ?? {};
  if (!(standby || tournament || entry?.paused) || route()[0] === "projector") return null;
  wantEntries();
  if (standby && known.playing && state.me.claimed) {
    return route()[0] !== "game" && slip("bot", "waiting", "Your bot is playing", null, linkButton("Watch", `#/game/${known.playing}`));
  }
  if (!entry) return null;
  const { id, headline, why } = entry;
  const { status, words, due, left, not_seated } = entryIn(id) ?? {};
  if (why) return slip("paused", "offer", headline, [why, due && ` In ${countdown(due)} you forfeit your remaining games.`], button("Go on playing", enter(id), "primary"));
  const standings = location.hash !== `#/tournament/${id}` && linkButton("Standings", `#/tournament/${id}`);
  return slip("entry", "waiting", status === "waiting" ? words : not_seated ?? headline, left, standings, button("Take a break", withdraw));
}

on("entries", ({ entries, playing }) => {
  known = { playing, entries: entries.map((entry) => ({ ...entry, due: dueIn(entry.forfeits_in) })) };
  redraw();
});

on("last_refusal", (answer) => {
  refusal = answer;
  redraw();
});

on("you", () => (askedAt = -Infinity));
