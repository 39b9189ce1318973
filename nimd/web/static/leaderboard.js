// The leaderboard, by rating or by accuracy, with the visitor's own row wherever they stand.

import { h } from "./dom.js";
import { GAMES } from "./games.js";
import { myName } from "./identity.js";
import { Pager } from "./pager.js";
import { playerLink, quiet, segments } from "./widgets.js";
import { percent, rating } from "./words.js";

const ORDERS = { rating: "Rating", accuracy: "Accuracy" };

const pager = new Pager("leaderboard", 10, "the leaderboard");
const chosen = { game: null, by: "rating" };

function choose(changes) {
  Object.assign(chosen, changes);
  pager.turn(0);
}

export function leaderboard({ leaders, ranked }) {
  const played = Object.keys(GAMES).filter((game) => ranked?.[game]);
  if (!played.length) return null;
  const [game, by] = [chosen.game ?? played[0], chosen.by];
  const choices = Object.fromEntries(played.map((id) => [id, GAMES[id].title]));
  const rows = pager.ranking(by === "rating" && { rows: leaders[game], total: ranked[game] }, { game, by });
  return h("section.card", { "data-key": "leaderboard" },
    h("div.heading",
      h("h2", "Leaderboard", played.length === 1 && h("small", GAMES[game].title)),
      played.length > 1 && segments("Leaderboard of", choices, game, (game) => choose({ game }), "small")),
    pager.searchBox(),
    leaderTable(rows, by, (by) => choose({ by })),
    by === "accuracy" && quiet(h("small", "The share of right moves where there was a wrong one to make. A few lucky moves rank below many good ones.")),
    pager.footer());
}

/** With `sort(by)`, the headings of the two orders can be pressed. */
export function leaderTable(rows, by, sort) {
  const draws = GAMES[rows[0]?.game]?.can_be_drawn;
  const order = ([key, title]) =>
    column(sort ? h("button.sort", { type: "button", title: `Rank by ${key}`, onclick: () => sort(key) }, title) : title, "", { "aria-sort": key === by && "descending" });
  const record = column(draws ? "W–L–D" : "W–L", "minor", { title: draws ? "Won, lost and drawn" : "Won and lost" });
  return ranking(rows, [Object.entries(ORDERS).map(order), record], (leader) => [
    h(by === "rating" ? "td.key" : "td", rating(leader.rating)),
    h(by === "accuracy" ? "td.key" : "td", percent(leader.accuracy)),
    h("td.minor", [leader.wins, leader.losses, ...(draws ? [leader.draws] : [])].join("–")),
  ]);
}

export const column = (title, kind = "", attributes) => h(`th.${kind}`, { scope: "col", ...attributes }, title);

/** `cells(row)` follow each rank and name. */
export function ranking(rows, columns, cells) {
  const line = (row) =>
    h(`tr.${row.name === myName() ? "own" : ""}.${row.champion ? "champion" : ""}`, { "data-key": row.name },
      h("td.rank", row.rank),
      h("th", { scope: "row" }, h("div.who.entrant", playerLink(row.name, row.claimed), row.note && h("small", row.note))),
      cells(row));
  return rows.length > 0 &&
    h("table.ranking", h("thead", h("tr", column("#"), column("Player"), columns)), h("tbody", rows.map(line)));
}
