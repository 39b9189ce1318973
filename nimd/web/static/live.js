// The games that are being played, as small boards.

import { board } from "./boards.js";
import { h } from "./dom.js";
import { GAMES } from "./games.js";
import { myName } from "./identity.js";
import { Pager } from "./pager.js";
import { state } from "./state.js";
import { name, unseen } from "./widgets.js";
import { over } from "./words.js";

const pager = new Pager("games", 12, "live games");

export function liveGames(lobby) {
  if (!lobby.live && !pager.searching) return null;
  const games = pager.rows({ rows: lobby.games, total: lobby.live });
  const { game } = state;
  const own = game && !over(game) && !game.ended && !games.some(({ id }) => id === game.id) && game;
  return h("section.card", { "data-key": "live" },
    h("div.heading", null, h("h2", null, "Live games", h("small", null, lobby.live)), pager.searchBox()),
    tiles(own ? [own, ...games] : games),
    pager.footer());
}

const tiles = (games) => h("ul.tiles", null, games.map(tile));

/** The first few of `total` live games, with no pager. */
export function someGames(games, total) {
  const shown = games.slice(0, pager.size);
  return total > 0 && h("section.card.boards", { "data-key": "boards" },
    h("h2", null, "Live games", h("small", null, total > shown.length ? `${shown.length} of ${total}` : total)), tiles(shown));
}

function tile(game) {
  const player = (seat) =>
    h(`span.player.${seat === game.turn ? "turn" : ""}`, null, name(game.players[seat], game.claimed[seat]));
  return h(`li.${game.players.includes(myName()) ? "own" : ""}`, { "data-key": game.id },
    h("a", { href: game.id === state.game?.id ? "#/play" : `#/game/${game.id}` },
      h("div.picture", { "aria-hidden": "true" }, board(game.position)),
      unseen("Watch "), player(0), unseen(" against "), player(1), unseen(`, ${GAMES[game.game].title}`)));
}
