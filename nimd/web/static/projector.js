// One screen for a whole room: how to join, what is being played, and who is ahead.

import { fetched } from "./api.js";
import { board } from "./boards.js";
import { h } from "./dom.js";
import { GAMES } from "./games.js";
import { leaderTable } from "./leaderboard.js";
import { tiles } from "./live.js";
import { thisBrowser } from "./memory.js";
import { qr } from "./qr.js";
import { redraw, site, state } from "./state.js";
import { progress, standingsTable } from "./tournament.js";
import { heading, quiet } from "./widgets.js";
import { count } from "./words.js";

const MAX_TILES = 12;
const STANDINGS_MS = 1000;
// The final standings stay up for the applause.
const LINGER_MS = 600_000;
const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1\])$/;

export function projectorView(id) {
  const { lobby } = state;
  if (!lobby) return {};
  const current = lobby.tournaments?.find(({ state, ended }) => state === "running" || (state === "finished" && Date.now() - new Date(ended) < LINGER_MS));
  const chosen = Number(id) || current?.id;
  const { body: tournament } = chosen ? fetched(`tournaments/${chosen}?crosstable=false`, STANDINGS_MS) : {};
  const games = [...lobby.games].sort((a, b) => (b.tournament === tournament?.id) - (a.tournament === tournament?.id));
  const body = h("div.projector", null,
    joining(lobby), boards(games, lobby.live, tournament?.game ?? Object.keys(GAMES)[0]), tournament ? standings(tournament) : leaders(lobby));
  return { title: "Projector", body };
}

function joining({ here, private: keysOnly }) {
  const local = LOOPBACK.test(location.hostname);
  const address = (local && thisBrowser("address")) || site();
  const onchange = ({ target }) => {
    const text = target.value.trim();
    thisBrowser("address", text && (/^https?:\/\//.test(text) ? text : `http://${text}`));
    redraw();
  };
  const short = address.replace(/^http:\/\//, "").replace(/\/$/, "");
  return h("section.card.joining", null,
    h("a.brand", { href: "#/" }, h("img", { src: "static/icon.svg", alt: "" }), "nimd"),
    heading("Come and play"),
    qr(address),
    h(`p.address.${short.length > 17 ? "long" : ""}`, null, short),
    keysOnly && quiet("You will need your key."),
    h("p.headcount", null, here ? `${count(here, "player")} here` : "Be the first"),
    local && h(`label.field.${address === site() ? "" : "answered"}`, null,
      "Only this computer can open that address. Which should the room use?",
      h("input", { maxlength: 100, placeholder: `Such as 192.168.1.20:${location.port || 80}`, onchange })));
}

function boards(games, total, game) {
  const shown = games.slice(0, MAX_TILES);
  if (!total) return h("section.card.idle", null, h("h2", null, GAMES[game].title), h("p", null, GAMES[game].rule), board(GAMES[game].opening));
  const size = shown.length === 1 ? "one" : shown.length <= 4 ? "few" : shown.length <= 9 ? "several" : "many";
  return h(`section.card.boards.${size}`, null,
    h("h2", null, "Live games", h("small", null, total > shown.length ? `${shown.length} of ${total}` : total)),
    tiles(shown));
}

function leaders({ leaders, ranked }) {
  const game = Object.keys(GAMES).reduce((most, other) => (ranked?.[other] > ranked?.[most] ? other : most));
  return ranked?.[game] > 0 && h("section.card.leaders", null,
    h("h2", null, "Leaderboard", h("small", null, `${GAMES[game].title} · ${count(ranked[game], "player")}`)),
    leaderTable(leaders[game], "rating"));
}

function standings(tournament) {
  return h("section.card.leaders", null,
    h("h2.title", null, tournament.title),
    quiet(h(`span.stage.${tournament.state}`, null, progress(tournament)), ` ${count(tournament.entrants, "entrant")}`),
    standingsTable(tournament.standings.slice(0, 10), tournament));
}
