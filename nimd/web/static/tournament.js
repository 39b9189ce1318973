// Tournaments: one's standings and boards, the list of them all, and the front page's word of them.

import { fetched } from "./api.js";
import { h } from "./dom.js";
import { enterButton, entryIn, lastRefusal, wantEntries } from "./entries.js";
import { FORMATS, GAMES } from "./games.js";
import { myName } from "./identity.js";
import { column, ranking } from "./leaderboard.js";
import { on } from "./link.js";
import { someGames } from "./live.js";
import { Pager } from "./pager.js";
import { dueIn, onLeaving, redraw } from "./state.js";
import { countdown, heading, linkButton, message, playerLink, quiet } from "./widgets.js";
import { count, duration, percent } from "./words.js";

const REFRESH_MS = 3000;
const ROWS = 15;

// The feed's last word on the tournament that is being looked at, and the pager of its standings.
let latest = null;
let pager = null;

const points = (value) => String(value).replace(/(^0)?\.5/, "½");

function summary({ format, game, entrants, games, openings }) {
  return [FORMATS[format].title, GAMES[game].title, openings === "random" && "random openings", count(entrants, "entrant"), `${count(games, "game")} played`]
    .filter(Boolean).join(" · ");
}

function progress({ state, seconds_left, games_left }) {
  if (state !== "running") return state === "finished" ? "Finished" : "Stopped by the host";
  if (seconds_left > 0) return `${countdown(dueIn(seconds_left))} left`;
  if (seconds_left === 0) return "Last games";
  return games_left == null ? "Running" : `${count(games_left, "game")} left`;
}

export const stage = (tournament) => h(`span.stage.${tournament.state}`, progress(tournament));

/** For the front page. */
export function announcements({ tournaments }) {
  const running = tournaments?.filter(({ state }) => state === "running") ?? [];
  if (running.length) wantEntries();
  return running.map((tournament) =>
    h("section.card.announcement", { "data-key": `tournament ${tournament.id}` },
      h("div", h("h2", tournament.title, " ", stage(tournament)), quiet(summary(tournament))),
      h("div.actions", linkButton("Standings", `#/tournament/${tournament.id}`), enterButton(tournament))));
}

export function tournamentsView() {
  const { body: tournaments, error } = fetched("tournaments?limit=100", REFRESH_MS);
  if (error) return message(error);
  if (!tournaments) return {};
  if (!tournaments.length) return message("No tournaments yet", "The host can start one with nimd tournament start.");
  const row = (tournament) =>
    h("li", h("a", { href: `#/tournament/${tournament.id}` },
      h("span.who", h("b", tournament.title), h("small", summary(tournament))), stage(tournament)));
  return { title: "Tournaments", body: h("section.card.listing", heading("Tournaments"), h("ul.results", tournaments.map(row))) };
}

export function tournamentView(id) {
  const path = `tournaments/${id}`;
  const { body: tournament, error } = String(latest?.id) === id ? { body: latest } : fetched(`${path}?crosstable=false`, REFRESH_MS);
  if (error) return message(error);
  if (!tournament) return {};
  const running = tournament.state === "running";
  if (running) wantEntries();
  const body = h(`div.tournament.${running ? "" : "listing"}`,
    h("section.card.identity",
      h("div", heading(tournament.title), quiet(summary(tournament))),
      h("div.actions", stage(tournament), linkButton("Projector", `#/projector/${id}`, "minor"), enterButton(tournament)),
      running && ownEntry(tournament),
      ownRefusal(tournament)),
    standings(tournament, `${path}/standings`),
    running && h("div.stack", someGames(tournament.boards ?? [], tournament.live), holdingUp(tournament), rules(tournament)));
  return { title: tournament.title, body, feed: running ? { do: "tournament", id: tournament.id } : undefined };
}

function ownEntry({ id }) {
  const { status, words, forfeits_in, not_seated } = (myName() && entryIn(id)) || {};
  if (not_seated) return h("p.note", not_seated);
  if (forfeits_in != null) return h("p.fault", `Your opponents are counting on you. In ${countdown(dueIn(forfeits_in))} you forfeit the games that you have left.`);
  return ["finished", "forfeited", "dropped"].includes(status) && h("p.note", words);
}

function ownRefusal({ id }) {
  const text = lastRefusal(id);
  return text && h("p.note", { "data-key": "refusal" }, "Your client's last refusal, which only you and the host can see: ", h("code", text));
}

function standings(tournament, path) {
  if (pager?.path !== path) pager = new Pager(path, ROWS, "the standings");
  const rows = pager.ranking({ rows: tournament.standings, total: tournament.entrants });
  return h("section.card",
    h("div.heading", h("h2", "Standings"), pager.searchBox()),
    tournament.entrants ? standingsTable(rows, tournament) : quiet("Nobody has joined yet."),
    pager.footer());
}

export function standingsTable(rows, { state }) {
  const note = ({ status, won_by_forfeit, forfeit_losses, timeout_losses }) => [
    (state === "running" || status === "forfeited") && status,
    won_by_forfeit > 0 && `${won_by_forfeit} won by forfeit`,
    forfeit_losses > 0 && `${forfeit_losses} lost by forfeit`,
    timeout_losses > 0 && `${timeout_losses} lost on time`,
  ].filter(Boolean).join(" · ");
  // If nobody has played, everyone shares the first rank and nobody has won.
  const hasWon = ({ rank, accuracy }) => state === "finished" && rank === 1 && accuracy !== null;
  const noted = rows.map((row) => ({ ...row, note: note(row), champion: hasWon(row) }));
  return ranking(noted, [column("Points"), column("Games", "minor"), column("Accuracy")], (row) =>
    [h("td.key", points(row.points)), h("td.minor", row.games), h("td", percent(row.accuracy))]);
}

function holdingUp({ holding_up }) {
  const row = ({ name, keeps_waiting, forfeits_in }) =>
    h("li", h("span.who", playerLink(name), h("small",
      [keeps_waiting > 0 && `keeps ${keeps_waiting} waiting`, forfeits_in != null && `forfeits in ${countdown(dueIn(forfeits_in))}`].filter(Boolean).join(" · "))));
  return holding_up.length > 0 && h("section.card", { "data-key": "away" }, h("h2", "Away, with games to play"), h("ul.people", holding_up.slice(0, 5).map(row)));
}

function rules({ format, pairs, move_timeout }) {
  const pairing = `${FORMATS[format].pairing}${pairs > 1 ? ` ${count(pairs, "time")}` : ""}, for two games with the seats swapped.`;
  return h("section.card", { "data-key": "rules" },
    h("h2", "How it works"),
    quiet(`${pairing} A win is a point and a draw a half; ties go to accuracy. You have ${duration(move_timeout)} for each move.`));
}

on("tournament", (tournament) => {
  latest = tournament;
  redraw();
});

on("refused", ({ do: verb }) => verb === "tournament" && (latest = null));
onLeaving(() => (latest = null));
