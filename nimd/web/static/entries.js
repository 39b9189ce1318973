// The visitor as a tournament's entrant: what they wait for, and being seated for their next game.

import { ask, myName } from "./identity.js";
import { on, send } from "./link.js";
import { notify, redraw, redrawIn, state } from "./state.js";
import { button, linkButton, slip } from "./widgets.js";
import { count, duration, over } from "./words.js";

const ASK_MS = 2000;
// Long enough to take in a result, and short enough that a pair's second game is still held.
const BREATHER_MS = 2300;

let entries = [];
let askedAt = -Infinity;
// Between two games: the tournament to go on in, and the timer that will do so.
let breather = null;

export const entryIn = (id) => entries.find((entry) => entry.id === id);

export function enter(id) {
  stay();
  ask({ do: "enter", id });
}

function stay() {
  clearTimeout(breather?.timer);
  breather = null;
  redraw();
}

/** Call this while drawing anything that uses `entryIn`, to keep that up to date. */
export function wantEntries() {
  const wait = askedAt + ASK_MS - performance.now();
  if (wait <= 0 && send({ do: "entries", name: myName() ?? "" })) askedAt = performance.now();
  redrawIn(wait > 0 ? wait : ASK_MS);
}

export function remaining({ games_left, seconds_left }) {
  return games_left === null ? `${duration(seconds_left)} left` : `${count(games_left, "game")} to play`;
}

/** The way in, for one who is neither playing nor waiting. Someone with no name yet may be on the roster. */
export function enterButton({ id, state: stage, open }) {
  const entry = entryIn(id);
  const busy = state.me?.tournament === id || breather || (state.game && !over(state.game));
  const welcome = myName() && !state.me?.guest ? entry?.has_games : true;
  return stage === "running" && welcome && !busy && button(open ? "Join in" : "Play your games", () => enter(id), "primary");
}

export function entrySlip(withdraw) {
  const id = state.me?.tournament ?? breather?.id;
  if (!id) return null;
  wantEntries();
  const entry = entryIn(id);
  const standings = location.hash !== `#/tournament/${id}` && linkButton("Standings", `#/tournament/${id}`);
  if (breather) return slip("entry", "waiting", "Your next game is coming", entry?.title, button("Take a break", stay));
  const words = entry?.status === "waiting" ? entry.words : "Waiting for your next opponent.";
  return slip("entry", "waiting", words, entry && `${entry.title} · ${remaining(entry)}`, standings, button("Take a break", withdraw));
}

on("entries", (message) => {
  entries = message.entries;
  if (breather && !entryIn(breather.id)?.has_games) {
    stay();
    notify("That was your last game of the tournament.", "news");
  }
  redraw();
});

on("you", () => (askedAt = -Infinity));

on("play", (game) => {
  stay();
  askedAt = -Infinity;
  // One who has run out of time, or away, may not be there to play the next.
  const absent = ["timeout", "forfeit"].includes(game.reason) && game.winner_seat !== game.seat;
  if (!game.ended || !game.tournament || absent) return;
  const id = game.tournament;
  breather = { id, timer: setTimeout(() => enter(id), BREATHER_MS) };
});

on("down", ({ final }) => final && stay());
