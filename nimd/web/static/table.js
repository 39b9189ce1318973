// The layout that playing, watching and replaying a game have in common.

import { board, isGrid, caption, describe, markToMove } from "./boards.js";
import { h, speak } from "./dom.js";
import { GAMES, UNRATED } from "./games.js";
import { onLeaving, state } from "./state.js";
import { countdown, heading, name, playerLink, quiet, secondsUntil } from "./widgets.js";
import { percent, positionAt, rating, toAct } from "./words.js";

const HURRY_SECONDS = 10;

let spoken;
onLeaving(() => speak((spoken = "")));

/**
 * A view of `game`. `above` goes over the board, `centre` replaces it, `under` goes below the buttons
 * and `aside` above the moves. With `go(step)` the moves can be pressed, and `step` is the one shown.
 */
export function table(game, { headline, detail = "", tone = "", play, actions, above, centre, under, aside, step, go }) {
  const position = positionAt(game, step ?? game.moves.length);
  const before = positionAt(game, game.moves.length - 1);
  const kind = game.seat === undefined ? "" : "playing";
  const words = [headline, detail, describe(position)].filter(Boolean).join(". ");
  // Only when it changes, so as not to talk over an offer.
  if (words !== spoken) speak((spoken = words));
  const { title, difference } = GAMES[game.game];
  const stale = state.trouble && !game.ended;
  const body = h(`div.table.${game.ended ? "ended" : ""}.${stale ? "stale" : ""}`, { "data-key": `game ${game.id}` },
    h("section.card.felt",
      h("div.seats", [0, 1].map((seat) => seatCard(game, seat))),
      difference && h("small.variant", `${title}: ${difference}`),
      h(`div.status.${tone}`, heading(stale ? "Reconnecting…" : line(headline, game)), h("p", game.ended ? detail.trim() : line(detail, game))),
      above,
      centre ?? [board(position, { before, opening: game.opening, play: !stale && play, kind }), !game.ended && caption()],
      h("div.actions", { inert: Boolean(stale) }, actions),
      under),
    h("div.stack", aside, moveList(game, step, go)));
  return { title: headline, body };
}

/** Words that begin with a name keep to one line by cutting it, so the board never moves between turns. */
function line(words, { players }) {
  const subject = players.find((player) => words.startsWith(`${player} `));
  return subject ? h("span.line", name(subject), words.slice(subject.length)) : words;
}

function seatCard(game, seat) {
  const acting = !game.ended && toAct(game) === seat;
  const marks = isGrid(game.opening) && (markToMove(game.opening) === "X" ? "XO" : "OX");
  const role = marks ? marks[seat] : ["first", "second"][seat];
  const away = !secondsUntil(state.calmUntil) && game.away?.[seat];
  return h(`div.seat.${acting ? "acting" : ""}.${away ? "away" : ""}`,
    playerLink(game.players[seat], game.claimed[seat]),
    h("div.facts",
      h("small", seat === game.seat ? ["you", h(marks ? "span" : "span.side", ` · ${role}`)] : role),
      acting && game.due && clock(game.due),
      game.series && h("span.score", { title: "Games won" }, game.series.wins[seat])),
    away && h("small.absence", `Dropped out; ${secondsUntil(Math.min(away, (acting && game.due) || away))} s to come back`),
    game.ended && h("div.marks",
      game.accuracy[seat] !== null && h("small", `${percent(game.accuracy[seat])} accuracy`),
      game.ratings?.[seat] && h("small", `rating ${rating(game.ratings[seat].after)} `, change(game.ratings[seat]))));
}

function clock(due) {
  const hurry = secondsUntil(due) <= HURRY_SECONDS;
  return h(`span.clock.${hurry ? "hurry" : ""}`, { role: "timer", title: "Time left" }, countdown(due));
}

export function change({ before, after }) {
  // Between the two figures as they are shown, so that the sum comes out.
  const step = after.toFixed(1) - before.toFixed(1);
  const rise = after >= before;
  return h(`span.change.${rise ? "rise" : "fall"}`, `${rise ? "+" : "−"}${rating(Math.abs(step))}`);
}

function moveList(game, step, go) {
  const { series } = game;
  const number = series ? `Game ${series.played + (game.ended ? 0 : 1)}, best of ${series.best_of}` : `Game ${game.id}`;
  const move = ({ words, blunder, decision }, index) => {
    const verdict = go && decision && h(blunder ? "em.wrong" : "em.right", blunder ? "mistake" : "right");
    const said = [h("span", h("b", name(game.players[index % 2])), ` ${words} `), verdict];
    return h("li", { "aria-current": index === step && "step" },
      go ? h("button.move", { type: "button", onclick: () => go(index) }, said) : h("div.move", said));
  };
  return h("section.card",
    h("h2", GAMES[game.game].title, h("small", number)),
    !go && quiet(GAMES[game.game].rule),
    game.moves.length > 0 && h("ol.moves", game.moves.map(move)),
    game.unrated && quiet(h("small", `Unrated: ${UNRATED[game.unrated]}.`)),
    game.tournament && h("a.aside", { href: `#/tournament/${game.tournament}` }, "Tournament standings"),
    game.seat !== undefined && !game.ended && h("a.aside", { href: `#/game/${game.id}`, target: "_blank" }, "Link for spectators"));
}
