// A game's page. Playing, watching and replaying share one layout.

import { board, describe, nimSum } from "./boards.js";
import { $, button, fill, h, name, playerLink, speak } from "./dom.js";
import { ending, GAMES, RULES, UNRATED } from "./words.js";

const HURRY_SECONDS = 10;

const positionAt = (game, step) => game.moves[step - 1]?.position ?? game.opening;
const toAct = (game) => (game.offer == null ? game.turn : 1 - game.offer);
const told = (game, step) => (step ? `${game.players[(step - 1) % 2]} ${game.moves[step - 1].words}.` : "");

export const yourTurn = (game) => !game.ended && toAct(game) === game.seat;
export const over = (game) => game.ended !== null && (game.series?.over ?? true);

/** Your own game. `act(message)` sends to the server, and `again()` asks for another. */
export function showPlay(game, act, again) {
  const me = game.players[game.seat];
  const rival = game.players[1 - game.seat];
  const mine = yourTurn(game);
  const resign = () => confirm(game.series ? "Resign the game and the series?" : "Resign the game?") && act({ do: "resign" });
  let status = [mine ? "Your move" : `${rival} is to move`, told(game, game.moves.length)];
  let actions = [
    game.game === "tictactoe" && button("Offer a draw", () => act({ do: "offer" })),
    button("Resign", resign),
  ];
  if (game.ended) {
    status = [game.winner === null ? noWinner(game) : game.winner === me ? "You win!" : "You lose", `${ending(game, me)} ${seriesResult(game, me)}`];
    actions = over(game) && [
      button("Play again", again, "primary"),
      h("a.button", { href: `#/game/${game.id}` }, "Replay"),
      h("a.button", { href: "#/" }, "Lobby"),
    ];
  } else if (game.offer !== null) {
    const answer = (accept) => () => act({ do: "answer", accept });
    status = mine ? [`${rival} offers a draw`, ""] : ["You have offered a draw", `Waiting for ${rival} to answer.`];
    actions = [mine && button("Accept", answer(true), "primary"), mine && button("Decline", answer(false)), button("Resign", resign)];
  } else if (game.declined) {
    status[1] = `${rival} declined the draw.`;
  }
  const play = mine && game.offer === null ? (first, second) => act({ do: "move", first, second }) : undefined;
  const tone = mine ? "yours" : game.ended && game.winner === me ? "won" : "";
  lay(game, { status, tone, actions, play });
  const adrift = !document.activeElement?.dataset.key || document.activeElement.dataset.key === "heading";
  // Never onto Accept or Play again, which the Enter that was meant for a move would press.
  if (adrift) ($("page").querySelector('.board [tabindex="0"]') ?? $("page").querySelector("h1")).focus({ preventScroll: true });
}

/** Somebody else's game, while it lasts. */
export function showLive(game) {
  const headline = game.offer == null ? `${game.players[game.turn]} is to move` : `${game.players[game.offer]} offers a draw`;
  lay(game, { status: [headline, told(game, game.moves.length)] });
}

/** A finished game, at any step. */
export function showReplay(game, step = game.moves.length, analysis = false) {
  const last = game.moves.length;
  const go = (to) => () => showReplay(game, Math.max(0, Math.min(to, last)), analysis);
  const stepper = (sign, label, to) => button(sign, go(to), "", { "aria-label": label, title: label, "aria-disabled": String(to < 0 || to > last || to === step) });
  const status = step < last
    ? [step ? `Move ${step} of ${last}` : "The opening position", told(game, step)]
    : [game.winner === null ? noWinner(game) : `${game.winner} wins`, ending(game)];
  const actions = [
    stepper("«", "First position", 0),
    stepper("‹", "Previous move", step - 1),
    stepper("›", "Next move", step + 1),
    stepper("»", "Last position", last),
    button("Analysis", () => showReplay(game, step, !analysis), "", { "aria-pressed": String(analysis) }),
  ];
  lay(game, { status, actions, step, go, note: analysis && analyse(game, step), analysis });
  document.onkeydown = (event) => {
    const to = { ArrowLeft: step - 1, ArrowRight: step + 1 }[event.key];
    if (to !== undefined && !event.altKey && !event.metaKey) go(to)();
  };
}

const noWinner = (game) => (game.reason === "aborted" ? "Cut short" : "A draw");

function seriesResult({ series }, me) {
  if (!series) return "";
  if (!series.over) return "The next game is starting.";
  if (series.winner === null) return "The series has no winner.";
  return series.winner === me ? "You win the series." : `${series.winner} wins the series.`;
}

function analyse(game, step) {
  const position = positionAt(game, step);
  const losing = game.moves.findLastIndex((move) => move.blunder);
  const culprit = game.players[losing % 2];
  const fault = game.winner !== null && game.winner !== culprit ? "losing move" : "last mistake";
  const verdict = losing < 0 ? "No move threw the game away." : `The ${fault} was move ${losing + 1}, by ${culprit}.`;
  if (game.game !== "nim") return verdict;
  const sum = nimSum(position);
  const prospect = position.some(Boolean) ? `, so ${game.players[(step + (sum ? 0 : 1)) % 2]} can force a win` : "";
  return `Nim-sum: ${position.join(" ⊕ ")} = ${sum}${prospect}. ${verdict}`;
}

function lay(game, { status: [headline, detail], tone = "", actions, play, step = game.moves.length, go, note, analysis }) {
  const position = positionAt(game, step);
  const caption = h("p.caption", { "aria-hidden": "true" });
  const preview = (words) => (caption.textContent = words);
  const { series } = game;
  const number = series && `Game ${series.played + (game.ended ? 0 : 1)}, best of ${series.best_of}`;
  document.title = `${headline} · nimd`;
  document.onkeydown = null;
  speak([headline, detail, describe(position), note].filter(Boolean).join(". "));
  fill($("page"),
    h("div.table", { "data-game": game.id },
      h("section.card.felt", null,
        h("div.seats", null, [0, 1].map((seat) => seatCard(game, seat))),
        h(`div.status.${tone}`, null, h("h1", { tabindex: -1, "data-key": "heading" }, headline), h("p", null, detail.trim())),
        board(position, { before: positionAt(game, step - 1), opening: game.opening, play, preview }),
        caption,
        h("div.actions", null, actions),
        note && h("p.note", null, note)),
      h("aside.card", { "aria-label": "Moves" },
        h("h2", null, GAMES[game.game], h("small", null, number || `Game ${game.id}`)),
        h("p.quiet", null, RULES[game.game]),
        h("ol.moves", null, game.moves.map((move, index) => {
          const words = [h("b", null, name(game.players[index % 2])), ` ${move.words}`, analysis && move.blunder && h("em", null, "mistake")];
          const current = { "aria-current": index + 1 === step && "step" };
          return h("li", current, go ? h("button", { type: "button", "data-key": `move ${index}`, onclick: go(index + 1) }, words) : words);
        })),
        game.unrated && h("p.quiet", null, `Unrated: ${UNRATED[game.unrated]}.`),
        game.seat !== undefined && !game.ended && h("p.quiet", null, h("a", { href: `#/game/${game.id}`, target: "_blank" }, "Link for spectators")))));
  tick();
}

function seatCard(game, seat) {
  const acting = !game.ended && toAct(game) === seat;
  const role = game.game === "tictactoe" ? "XO"[seat] : ["first", "second"][seat];
  return h(`div.seat.${acting ? "acting" : ""}`, null,
    h("span.who", null, playerLink(game.players[seat]), h("small", null, seat === game.seat ? `you · ${role}` : role)),
    acting && game.due && h("span.clock", { role: "timer", "aria-label": "Time left", "data-due": game.due }),
    game.series && h("span.score", { title: "Games won" }, game.series.wins[seat]));
}

function tick() {
  for (const clock of document.querySelectorAll(".clock")) {
    const seconds = Math.max(0, Math.ceil((clock.dataset.due - performance.now()) / 1000));
    clock.textContent = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
    clock.classList.toggle("hurry", seconds <= HURRY_SECONDS);
  }
}
setInterval(tick, 200);
