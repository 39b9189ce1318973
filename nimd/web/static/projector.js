// One screen for a whole room: how to join, what is being played, and who is ahead.

import { fetched } from "./api.js";
import { board } from "./boards.js";
import { h } from "./dom.js";
import { GAMES } from "./games.js";
import { leaderTable } from "./leaderboard.js";
import { someGames } from "./live.js";
import { thisBrowser } from "./memory.js";
import { qr } from "./qr.js";
import { redraw, site, state } from "./state.js";
import { stage, standingsTable } from "./tournament.js";
import { heading, message, quiet } from "./widgets.js";
import { count } from "./words.js";

const REFRESH_MS = 1000;
const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1\])$/;

export function projectorView(id) {
  const { lobby } = state;
  if (!lobby) return {};
  const chosen = encodeURIComponent(id) || lobby.featured;
  const { body: tournament, status } = chosen ? fetched(`tournaments/${chosen}?crosstable=false`, REFRESH_MS) : {};
  if (id && status < 500) return message(`There is no tournament ${id}.`);
  // The feed has only the oldest games, which may all be ordinary ones.
  const own = (tournament && fetched(`games?tournament=${chosen}`, REFRESH_MS).body) || [];
  const games = [...own, ...lobby.games.filter((game) => game.tournament !== tournament?.id)];
  const body = h("div.projector",
    joining(lobby), someGames(games, lobby.live) || idle(GAMES[tournament?.game ?? "nim"]), tournament ? standings(tournament) : leaders(lobby));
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
  return h("section.card.joining",
    h("a.brand", { href: "#/" }, h("img", { src: "static/icon.svg", alt: "" }), "nimd"),
    heading("Come and play"),
    qr(address),
    h(`p.address.${short.length > 17 ? "long" : ""}`, short),
    keysOnly && quiet("You will need your key."),
    h("p.headcount", here ? `${count(here, "player")} here` : "Be the first"),
    local && h(`label.field.${address === site() ? "" : "answered"}`,
      "Only this computer can open that address. Which should the room use?",
      h("input", { maxlength: 100, placeholder: `Such as 192.168.1.20:${location.port || 80}`, onchange })));
}

const idle = ({ title, rule, opening }) => h("section.card.idle", h("h2", title), h("p", rule), board(opening));

function leaders({ leaders, ranked }) {
  const game = Object.keys(GAMES).reduce((most, other) => (ranked?.[other] > ranked?.[most] ? other : most));
  return ranked?.[game] > 0 && h("section.card.leaders",
    h("h2", "Leaderboard", h("small", `${GAMES[game].title} · ${count(ranked[game], "player")}`)),
    leaderTable(leaders[game], "rating"));
}

function standings(tournament) {
  return h("section.card.leaders",
    h("h2.title", tournament.title),
    quiet(stage(tournament), ` ${count(tournament.entrants, "entrant")}`),
    standingsTable(tournament.standings.slice(0, 10), tournament));
}
