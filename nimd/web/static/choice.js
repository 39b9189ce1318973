// What the visitor wants to play: the controls that choose it, and the requests that ask for it.

import { h } from "./dom.js";
import { BOARDS, BOTS, LENGTHS } from "./games.js";
import { ask } from "./identity.js";
import { state, update } from "./state.js";
import { segments } from "./widgets.js";
import { length, titles } from "./words.js";

function choose(changes, then) {
  update({ choice: { ...state.choice, ...changes }, pointing: null });
  then?.();
}

export const chosenTerms = () => ({ board: state.choice.board, best_of: state.choice.best_of });

export const boardPicker = (then) => segments("Game", titles(BOARDS), state.choice.board, (board) => choose({ board }, then));

export function lengthPicker(then) {
  const onchange = ({ target }) => choose({ best_of: Number(target.value) }, then);
  return h("select", { "aria-label": "Length", value: String(state.choice.best_of), onchange },
    LENGTHS.map((games) => h("option", { value: String(games) }, length(games))));
}

export function sidePicker(then) {
  const sides = { first: "I start", either: "Toss a coin", second: "They start" };
  return segments("Side", sides, state.choice.side, (side) => choose({ side }, then));
}

export const levelPicker = () => segments("Level", BOTS, state.choice.bot, (bot) => choose({ bot }), "small");

export function playComputer(side, terms = chosenTerms(), firstMove = null) {
  ask({ do: "challenge", name: state.choice.bot, side, ...terms, ...firstMove }, { orGuest: true });
}

export const challenge = (name, terms) => ask({ do: "challenge", name, side: "either", ...terms });
