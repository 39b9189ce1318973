// Your own game.

import { verdict } from "./analysis.js";
import { fetched } from "./api.js";
import { times } from "./boards.js";
import { h } from "./dom.js";
import { GAMES } from "./games.js";
import { act, ask, isSettled } from "./identity.js";
import { on } from "./link.js";
import { thisTab } from "./memory.js";
import { Pacer } from "./pacing.js";
import { callAttention, play as sound } from "./sound.js";
import { inGame, route, state, update } from "./state.js";
import { change, table } from "./table.js";
import { button, linkButton, message } from "./widgets.js";
import { ending, lastMove, outcome, over, rating, seriesResult, yourTurn } from "./words.js";

const CONFETTI = 24;

let latest = null;

export function playView() {
  const { game, me } = state;
  if (game) return game.ended ? result(game) : { ...inPlay(game), feed: { do: "unwatch" }, focus: '.board [tabindex="0"]' };
  if (isSettled() && !me?.has_game && !me?.has_result) location.replace(thisTab("game") ? `#/game/${thisTab("game").id}` : "#/");
  const title = { replaced: "Your game has moved", kicked: "Your game is over" }[state.trouble?.final];
  return title ? message(title) : {};
}

function inPlay(game) {
  const [mine, rival] = [yourTurn(game), game.players[1 - game.seat]];
  const question = game.series ? "Resign the game and the series?" : "Resign the game?";
  const resign = button("Resign", () => confirm(question) && act({ do: "resign" }));
  const tone = mine ? "yours" : "";
  if (game.offer === null) {
    return table(game, {
      headline: mine ? "Your move" : `${rival} is to move`,
      detail: game.declined ? `${rival} declined the draw.` : lastMove(game),
      tone,
      play: mine && ((first, second) => act({ do: "move", first, second, game: game.id, played: game.moves.length })),
      actions: [GAMES[game.game].can_be_drawn && button("Offer a draw", () => act({ do: "offer" })), resign],
    });
  }
  if (!mine) return table(game, { headline: "You have offered a draw", detail: `Waiting for ${rival} to answer.`, actions: resign });
  const answer = (accept) => () => act({ do: "answer", accept });
  const actions = [button("Accept", answer(true), "primary"), button("Decline", answer(false)), resign];
  return table(game, { headline: `${rival} offers a draw`, tone, actions });
}

function result(game) {
  const { body: stored } = over(game) ? fetched(`games/${game.id}`) : {};
  const won = game.winner_seat === game.seat;
  const rated = stored?.ratings?.[game.seat];
  const lesson = stored?.analysis && !won && game.reason !== "aborted" && verdict({ ...stored, seat: game.seat });
  return table(game, {
    headline: outcome(game),
    detail: `${game.reason === "forfeit" && !won ? "You were away for too long, and forfeited the game." : ending(game)} ${seriesResult(game)}`,
    tone: won ? "won" : "",
    actions: over(game) && [nextGame(game), linkButton("Analysis", `#/game/${game.id}`), linkButton("Lobby", "#/")],
    // Its place is kept while it is fetched, so that the buttons do not move under a finger.
    above: over(game) && !game.unrated &&
      h("p.rated", rated && ["Your rating ", h("b", `${rating(rated.before)} → ${rating(rated.after)}`), change(rated)]),
    under: [
      lesson && h("p.note", h("b", `${lesson.title}. `), lesson.text),
      won && h("div.confetti", { "aria-hidden": "true" }, times(CONFETTI, () => h("i"))),
    ],
  });
}

function nextGame(game) {
  const rival = game.players[1 - game.seat];
  const position = [game.opening].flat().join(" ");
  if (game.tournament) return linkButton("Standings", `#/tournament/${game.tournament}`, "primary");
  if (!game.board) return button("Try again", () => ask({ do: "practise", game: game.game, position }, { orGuest: true }), "primary");
  if (state.me?.waiting || state.offers.some((offer) => offer.rival === rival)) return null;
  const seek = () => ask({ do: "seek", board: game.board, best_of: game.series?.best_of ?? 1 });
  return [button("Play again", () => ask({ do: "rematch" }, { orGuest: true }), "primary"), game.refused && button("Find another opponent", seek)];
}

const pacer = new Pacer((game) => {
  const before = state.game?.id === game.id ? state.game : null;
  const continues = before || (game.series?.played > 0 && inGame());
  const declined = before?.offer === game.seat && game.offer === null;
  update({ game: { ...game, declined }, ...(yourTurn(game) && before?.moves.length === game.moves.length ? {} : { pointing: null }) });
  if (game.ended && game.winner_seat === game.seat) sound("win");
  // On a phone the board is played with the headline scrolled away.
  if (game.ended && route()[0] === "play") scrollTo(0, 0);
  // A player on another view is brought back when play starts and when it is all over. In between,
  // even from one game of a series to the next, the header tells them.
  if ((continues && !over(game)) || route()[0] === "play") return;
  if (["join", "invite"].includes(route()[0])) location.replace("#/play");
  else location.hash = "#/play";
});

on("play", (game) => {
  const fresh = latest?.id !== game.id;
  if (fresh) callAttention("arrival");
  else if (game.ended || (yourTurn(game) && !yourTurn(latest))) callAttention("turn");
  latest = game;
  thisTab("game", { id: game.id, started: game.started });
  pacer.add(game);
});

// A result that has been seen before, by this page or another.
on("result", (game) => latest?.id === game.id || update({ game }));

/** The server has no game of ours, so one that is still on show ended, or was lost, unseen. */
function dropUnfinished() {
  if (!latest || over(latest)) return;
  pacer.clear();
  latest = null;
  update({ game: null });
}

on("you", ({ has_game }) => has_game || dropUnfinished());
on("down", ({ final }) => final && dropUnfinished());
on("signed_out", dropUnfinished);

on("refused", ({ do: verb }) => {
  if (verb === "resume") dropUnfinished();
  if (verb === "rematch" && state.game) update({ game: { ...state.game, refused: true } });
});
