// The games that are being played, as small boards.

import { board } from "./boards.js";
import { h } from "./dom.js";
import { GAMES } from "./games.js";
import { myName } from "./identity.js";
import { Pager } from "./pager.js";
import { state } from "./state.js";
import { name, unseen } from "./widgets.js";

const pager = new Pager("games", 12, "live games");

export function liveGames(lobby) {
  if (!lobby.live && !pager.searching) return null;
  const games = pager.rows({ rows: lobby.games, total: lobby.live });
  const { game } = state;
  const own = game && !game.ended && !games.some(({ id }) => id === game.id);
  return card(own ? [game, ...games] : games, lobby.live, pager);
}

/** The first page of `total` live games. */
export const someGames = (games, total) =>
  total > 0 && card(games.slice(0, pager.size), total > pager.size ? `${pager.size} of ${total}` : total);

const card = (games, total, pager) =>
  h("section.card.boards", { "data-key": "live" },
    h("div.heading", h("h2", "Live games", h("small", total)), pager?.searchBox()),
    h("ul.tiles", games.map(tile)),
    pager?.footer());

function tile(game) {
  const { title, difference } = GAMES[game.game];
  const player = (seat) =>
    h(`span.player.${seat === game.turn ? "turn" : ""}`, name(game.players[seat], game.claimed[seat]));
  return h(`li.${game.players.includes(myName()) ? "own" : ""}`, { "data-key": game.id },
    h("a", { href: game.id === state.game?.id ? "#/play" : `#/game/${game.id}` },
      h("div.picture", { "aria-hidden": "true" }, board(game.position)),
      difference && h("small.variant", { "aria-hidden": "true" }, title),
      unseen("Watch "), player(0), unseen(" against "), player(1), unseen(`, ${title}`)));
}
