// Somebody else's game: followed while it lasts, on through a series, and replayed afterwards.

import { fetched } from "./api.js";
import { on } from "./link.js";
import { thisTab } from "./memory.js";
import { Pacer } from "./pacing.js";
import { replay } from "./replay.js";
import { onLeaving, readdress, redraw, route } from "./state.js";
import { table } from "./table.js";
import { button, linkButton, message } from "./widgets.js";
import { ending, lastMove, outcome, over, seriesResult } from "./words.js";

const RECHECK_MS = 1500;

// The game whose feed is followed, which in a series may be ahead of the one that is `shown`.
let followed = null;
let shown = null;
// The last game that was seen in play, by which one that has vanished is known to have been lost.
let seenLive = null;

const pacer = new Pacer((game) => {
  if (route()[0] !== "game") return;
  shown = game;
  if (!game.ended) seenLive = game;
  readdress(`#/game/${game.id}`);
  redraw();
});

function stopFollowing() {
  followed = shown = null;
  pacer.clear();
  redraw();
}

export function gameView(id) {
  if (shown) return live(shown);
  const { body: game, error, status } = fetched(`games/${id}`, followed ? RECHECK_MS : Infinity);
  const known = [seenLive, thisTab("game")].find((seen) => String(seen?.id) === id);
  // A server that keeps its results in memory numbers its games afresh.
  if (known && (status === 404 || (game && game.started !== known.started))) return lost(id);
  if (error) return message(error, status === 404 && "A game that was being played when the server crashed is not kept.");
  if (!game) return {};
  if (game.series?.over === false) fetched(`games/${id}`, RECHECK_MS);
  followed = game.ended ? null : game.id;
  return game.ended ? replay(game) : live(game);
}

function lost(id) {
  return message(`Game ${id} was lost`,
    "The server crashed, or was restarted without warning, while it was being played. It counts for nobody, and no rating has changed.");
}

function live(game) {
  const view = (words) => ({ ...table(game, words), feed: over(game) ? undefined : { do: "watch", id: followed } });
  const actions = over(game) && [button("Analysis", stopFollowing, "primary"), linkButton("Lobby", "#/")];
  if (game.ended) return view({ headline: outcome(game), detail: `${ending(game)} ${seriesResult(game)}`, actions });
  const headline = game.offer == null ? `${game.players[game.turn]} is to move` : `${game.players[game.offer]} offers a draw`;
  return view({ headline, detail: lastMove(game) });
}

on("watch", (game) => {
  if (route()[0] !== "game" || game.id !== followed) return;
  followed = game.next ?? followed;
  pacer.add(game);
  redraw();
});

// It has just ended, so the API has it.
on("refused", ({ do: verb }) => {
  if (verb !== "watch" || !followed || !shown) return;
  readdress(`#/game/${followed}`);
  stopFollowing();
});

onLeaving(stopFollowing);
