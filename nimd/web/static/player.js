// A player's page: their record, their rating game by game, and their latest results.

import { $, fill, h, name } from "./dom.js";
import { GAMES, results } from "./words.js";

const [WIDTH, HEIGHT, LEFT, MARGIN] = [420, 170, 34, 14];

export function showPlayer(player) {
  document.title = `${player.name} · nimd`;
  fill($("page"),
    h("div.profile", null,
      h("h1", { tabindex: -1, "data-key": "heading" }, name(player.name)),
      player.standings.map(standing),
      !player.standings.length && h("p.card.quiet", null, "No rated games yet. Games against bots are not rated."),
      player.history.length > 0 && h("section.card.latest", null, h("h2", null, "Latest games"), results(player.history))));
}

function standing({ game, rating, wins, losses, draws, ratings }) {
  const figures = { Rating: rating.toFixed(1), Won: wins, Lost: losses, Drawn: draws };
  const values = ratings.map((point) => point.rating);
  // Everybody starts at 0, which is worth showing if the plot reaches back that far.
  if (values.length === wins + losses + draws) values.unshift(0);
  return h("section.card", null,
    h("h2", null, GAMES[game]),
    h("dl.figures", null, Object.entries(figures).map(([title, value]) => h("div", null, h("dt", null, title), h("dd", null, value)))),
    values.length > 1 && plot(values));
}

function plot(values) {
  const low = Math.floor(Math.min(...values));
  const high = Math.max(Math.ceil(Math.max(...values)), low + 1);
  const x = (index) => LEFT + ((WIDTH - LEFT - MARGIN) * index) / (values.length - 1);
  const y = (value) => MARGIN + ((HEIGHT - 3 * MARGIN) * (high - value)) / (high - low);
  const label = `Rating, from ${values[0].toFixed(1)} to ${values.at(-1).toFixed(1)}`;
  return h("svg.plot", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label },
    [low, (low + high) / 2, high].map((value) => [
      h("line", { x1: LEFT, x2: WIDTH - MARGIN, y1: y(value), y2: y(value) }),
      h("text", { x: LEFT - 6, y: y(value) + 4 }, value),
    ]),
    h("polyline", { points: values.map((value, index) => `${x(index)},${y(value)}`).join(" ") }),
    h("circle", { cx: x(values.length - 1), cy: y(values.at(-1)), r: 4 }),
    h("text", { x: WIDTH - MARGIN, y: HEIGHT - 6 }, "rating, game by game"));
}
