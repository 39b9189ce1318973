// The leaderboard, by rating or by accuracy, with the visitor's own row wherever they stand.

import { fetched, query } from "./api.js";
import { h } from "./dom.js";
import { GAMES } from "./games.js";
import { myName } from "./identity.js";
import { Pager } from "./pager.js";
import { playerLink, quiet, segments } from "./widgets.js";
import { percent, rating, titles } from "./words.js";

const OWN_ROW_MS = 20_000;
const ORDERS = { rating: "Rating", accuracy: "Accuracy" };

const pager = new Pager("leaderboard", 10, "the leaderboard");
const chosen = { game: null, by: "rating" };

function choose(changes) {
  Object.assign(chosen, changes);
  pager.rewind();
}

export function leaderboard({ leaders, ranked }) {
  const played = Object.keys(GAMES).filter((game) => ranked?.[game]);
  if (!played.length) return null;
  const [game, by] = [chosen.game ?? played[0], chosen.by];
  const rows = pager.rows(by === "rating" && { rows: leaders[game], total: ranked[game] }, { game, by });
  const missing = myName() && !rows.some(({ name }) => name === myName());
  const own = (missing && fetched(query("leaderboard", { game, by, name: myName() }), OWN_ROW_MS).body) || [];
  return h("section.card", { "data-key": "leaderboard" },
    h("div.heading", null,
      h("h2", null, "Leaderboard"),
      played.length > 1 && segments("Leaderboard of", titles(GAMES), game, (game) => choose({ game }), "small")),
    pager.searchBox(),
    leaderTable([...rows, ...own].sort((a, b) => a.rank - b.rank), by, (by) => choose({ by })),
    by === "accuracy" && quiet(h("small", null, "The share of right moves where there was a wrong one to make. A few lucky moves rank below many good ones.")),
    pager.footer());
}

/** With `sort(by)`, the headings of the two orders can be pressed. */
export function leaderTable(rows, by, sort) {
  const draws = GAMES[rows[0]?.game]?.can_be_drawn;
  const order = ([key, title]) =>
    h("th", { scope: "col", "aria-sort": key === by && "descending" },
      sort ? h("button.sort", { type: "button", title: `Rank by ${key}`, onclick: () => sort(key) }, title) : title);
  const row = (leader) =>
    h(`tr.${leader.name === myName() ? "own" : ""}`, { "data-key": leader.name },
      h("td.rank", null, leader.rank),
      h("th", { scope: "row" }, playerLink(leader.name, leader.claimed)),
      h(`td.${by === "rating" ? "key" : ""}`, null, rating(leader.rating)),
      h(`td.${by === "accuracy" ? "key" : ""}`, null, percent(leader.accuracy)),
      h("td.minor", null, [leader.wins, leader.losses, ...(draws ? [leader.draws] : [])].join("–")));
  const record = draws ? ["W–L–D", "Won, lost and drawn"] : ["W–L", "Won and lost"];
  return rows.length > 0 && h("table.ranking", null,
    h("thead", null, h("tr", null,
      ["#", "Player"].map((title) => h("th", { scope: "col" }, title)),
      Object.entries(ORDERS).map(order),
      h("th.minor", { scope: "col", title: record[1] }, record[0]))),
    h("tbody", null, rows.map(row)));
}
