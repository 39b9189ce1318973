// What a finished game has to teach: where it was decided, and why.

import { h } from "./dom.js";
import { short } from "./words.js";

const [WON, LOST] = [1, -1];

const nimSum = (piles) => piles.reduce((sum, size) => sum ^ size, 0);
const largePiles = (piles) => piles.filter((size) => size > 1).length;
const list = new Intl.ListFormat("en-GB");

/** A move as words that follow "to". */
const infinitive = ({ words }) => words.replace(/^(\w+)s /, "$1 ");
export const bestWords = (game, step) => infinitive(game.analysis[step].best);

/** The turning point: {step, title, text}, where `step` moves have been made. `game.seat` is the reader's. */
export function verdict(game) {
  const { moves, analysis, reason, seat, winner_seat: winner } = game;
  const who = (index) => (index === seat ? "You" : short(game.players[index]));
  const [last, loser] = [moves.length, 1 - winner];
  const step = moves.findLastIndex((move, index) => move.blunder && index % 2 !== winner);
  const prize = (value) => (value === WON ? "win" : "draw");
  const lost = prize(analysis[step]?.value);
  const turning = (title) => ({ step, title, text: `${who(step % 2)} chose to ${infinitive(moves[step])}. The way to ${lost} was to ${bestWords(game, step)}.` });
  if (reason === "aborted") return { step: last, title: "It was not finished", text: "It counts for nobody." };
  if (winner === null) {
    return step < 0 ? { step: last, title: "No mistakes", text: "Neither player gave anything away." } : turning(`Move ${step + 1} threw away a ${lost}`);
  }
  const { value, best } = analysis[last];
  const left = last % 2 === loser ? value : -value;
  if (left !== LOST) {
    return { step: last, title: "It was not lost on the board", text: `${who(loser)} could still have forced a ${prize(left)} when the game ended.` };
  }
  if (step >= 0) return turning(best && reason !== "resigned" ? `It ended early, after a mistake on move ${step + 1}` : `Move ${step + 1} decided it`);
  const forced = `Whoever moves ${winner ? "second" : "first"} can force a win from this board`;
  const victor = winner === seat ? "you" : who(winner);
  if (best) return { step: last, title: "It ended early", text: `${forced}, but ${victor} had yet to find every move.` };
  return { step: winner, title: `${who(loser)} never had a chance`, text: `${forced}, and ${victor} made no mistake. No other move would have helped.` };
}

/** Whether the way to win from `piles` is to leave a nim-sum of 0. */
export const decidedByNimSum = ({ game }, piles) => game === "nim" || (game === "misere" && largePiles(piles) > 1);

/** The values of the binary columns that the largest pile needs. */
const columns = (piles) => [...Math.max(...piles).toString(2)].map((_, index) => 1 << index).reverse();

/** A number in binary, with the columns that are odd among `piles` picked out. */
export const bits = (number, piles, opening) =>
  h("span.bits", columns(opening).map((column) =>
    h(`span.${nimSum(piles) & column ? "odd" : ""}.${number & column ? "one" : ""}`, number & column ? "1" : "0")));

export const sumRow = (piles, opening) =>
  h("div.sum", h("small", `nim-sum ${nimSum(piles)}`), bits(nimSum(piles), piles, opening));

/** Why the player to move stands as they do. */
export function explanation(game, step, piles) {
  const { value, best } = game.analysis[step];
  const mover = short(game.players[step % 2]);
  if (!best) return null;
  const way = () => `${bestWords(game, step)}, leaving ${best.position.join("\u00a0")}`;
  if (!decidedByNimSum(game, piles)) {
    if (game.game === "misere") {
      if (largePiles(piles)) return `Only one pile has more than one stone. To win, leave an odd number of single stones: ${way()}.`;
      return `No pile has more than one stone. An ${value === WON ? "even" : "odd"} number is left, so ${short(game.players[(step + (value === WON)) % 2])} must take the last.`;
    }
    if (value === LOST) return `Whatever ${mover} does here, best play beats it.`;
    return value === WON ? `${mover} can force a win from here.` : "With best play from here, it is a draw.";
  }
  const odd = columns(piles).filter((column) => nimSum(piles) & column).map((column) => `${column}s`);
  if (!odd.length) return `Every column has an even number of ones. Any move spoils that, so ${mover} loses against best play.`;
  const which = `${list.format(odd)} column${odd.length > 1 ? "s have" : " has"}`;
  return `The ${which} an odd number of ones. To win, leave them all even: ${way()}.`;
}
