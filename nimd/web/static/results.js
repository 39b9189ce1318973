// Finished games, each a link to its replay.

import { h } from "./dom.js";
import { GAMES } from "./games.js";
import { name } from "./widgets.js";

// Making these is slow, and a list is drawn twice a second.
const TIME = new Intl.DateTimeFormat([], { timeStyle: "short" });
const DATE = new Intl.DateTimeFormat([], { dateStyle: "medium" });

export const results = (games) => h("ul.results", games.map(result));

function result({ id, game, players, winner, reason, ended }) {
  const [first, second] = winner === players[1] ? [players[1], players[0]] : players;
  const aborted = reason === "aborted";
  const verb = winner !== null ? " beat " : aborted ? " and " : " drew with ";
  const when = new Date(ended);
  const today = when.toDateString() === new Date().toDateString();
  return h("li", { "data-key": id },
    h("a", { href: `#/game/${id}` },
      h("span", h(winner === null ? "span" : "b", name(first)), verb, name(second), aborted && " were cut short"),
      h("small", `${GAMES[game].title} · ${(today ? TIME : DATE).format(when)}`)));
}
