// A finished game, move by move. Each step shows a position and the move that was made from it.

import { bestWords, bits, decidedByNimSum, explanation, sumRow, verdict } from "./analysis.js";
import { board } from "./boards.js";
import { h } from "./dom.js";
import { ask, hasName, myName } from "./identity.js";
import { onLeaving, redraw, state } from "./state.js";
import { table } from "./table.js";
import { button, iconButton, linkButton, quiet } from "./widgets.js";
import { ending, outcome, positionAt, seriesResult, short } from "./words.js";

let chosenStep = null;
onLeaving(() => (chosenStep = null));

export function replay(game) {
  const last = game.moves.length;
  // Many people have been "guest".
  const own = hasName() || game.id === state.game?.id;
  const turning = verdict({ ...game, seat: own ? game.players.indexOf(myName()) : -1 });
  const step = chosenStep ?? turning.step;
  const go = (to) => {
    chosenStep = Math.max(0, Math.min(to, last));
    redraw();
  };
  const stepper = (which, label, to) =>
    iconButton(which, label, () => go(to), { "aria-disabled": String(to < 0 || to > last || to === step) });
  const view = table(game, {
    headline: outcome(game),
    detail: ending(game),
    above: game.series && seriesNote(game),
    centre: diagram(game, step),
    actions: [
      stepper("first", "First position", 0),
      stepper("previous", "Previous move", step - 1),
      h("small.step", step < last ? `Move ${step + 1} of ${last}` : "The end"),
      stepper("next", "Next move", step + 1),
      stepper("last", "Last position", last),
    ],
    aside: lesson(game, step, turning, go),
    step,
    go,
  });
  const keys = (event) => {
    const to = { ArrowLeft: step - 1, ArrowRight: step + 1 }[event.key];
    if (to !== undefined && !event.altKey && !event.metaKey && !event.target.matches("input")) go(to);
  };
  return { ...view, keys };
}

function seriesNote(game) {
  const { over, wins, latest } = game.series;
  return h("div.note.series",
    h("p", over ? seriesResult(game) : `The series goes on, at ${wins.join("–")}.`),
    latest !== game.id && linkButton(over ? "Its last game" : "Watch it live", `#/game/${latest}`, over ? "" : "primary"));
}

function diagram(game, step) {
  const [position, played] = [positionAt(game, step), game.moves[step]];
  const { value, best } = game.analysis[step];
  const better = best && value >= 0 && (!played || played.blunder);
  const marks = { played: played?.move ?? [], better: better ? best.move : [] };
  const binary = best && decidedByNimSum(game, position);
  const beside = (pile) => binary && bits(position[pile], position, game.opening);
  return [
    h("div.diagram",
      board(position, { opening: game.opening, marks, beside }),
      binary && sumRow(position, game.opening)),
    h("ul.legend",
      played && h("li.played", `${short(game.players[step % 2])} ${played.words}`),
      better && h("li.better", `${value > 0 ? "To win" : "To draw"}, ${bestWords(game, step)}`)),
  ];
}

function lesson(game, step, turning, go) {
  const position = positionAt(game, step);
  const why = explanation(game, step, position);
  const retry = () => ask({ do: "practise", game: game.game, position: [position].flat().join(" ") }, { orGuest: true });
  return h("section.card.lesson",
    h("h2", turning.title),
    h("p", turning.text),
    why && h("p.note", why),
    why && button("Try it from here", retry, "primary"),
    why && quiet(h("small", "You move, and bot.perfect answers. It is not rated.")),
    step !== turning.step && button("Back to the turning point", () => go(turning.step)));
}
