// A player's page: what they are doing, their record and rank, and their latest results.

import { fetched, query } from "./api.js";
import { boardPicker, lengthPicker } from "./choice.js";
import { h } from "./dom.js";
import { BOTS, GAMES } from "./games.js";
import { myName } from "./identity.js";
import { approach, doing } from "./people.js";
import { results } from "./results.js";
import { heading, message, name, quiet } from "./widgets.js";
import { percent, rating } from "./words.js";

const REFRESH_MS = 3000;
const [WIDTH, HEIGHT, LEFT, MARGIN] = [420, 170, 34, 14];

export function playerView(subject) {
  const { body: player, error, status } = fetched(query("players", { name: subject }), REFRESH_MS);
  if (status === 404 && subject === myName()) return message("No games yet", "Your record will be here once you have played.");
  if (error) return status === 404 ? message("No such player", error) : message(error);
  if (!player) return {};
  const body = h("div.profile",
    h("section.card.identity", h("div", heading(name(player.name, player.claimed)), presence(player)), approaches(player)),
    h("div.stack",
      player.standings.map(standing),
      !player.standings.length && h("section.card", h("h2", "No rated games yet"), quiet("Games with a house bot or a guest are not rated."))),
    player.history.length > 0 && h("section.card", h("h2", "Latest games"), results(player.history)));
  return { title: player.name, body };
}

function presence({ name, online }) {
  if (Object.hasOwn(BOTS, name)) return h("p.presence.here", "A house bot, always free");
  return h(`p.presence.${online ? "here" : ""}`, online ? `Here now, and ${doing(online)}` : "Not here just now");
}

function approaches({ name, online }) {
  const row = Object.hasOwn(BOTS, name) ? { name, open_to: Object.keys(GAMES) } : online;
  if (!row || (name === myName() && !row.playing)) return null;
  return h("div.pickers", row.open_to.length > 1 && boardPicker(), row.open_to.length > 0 && lengthPicker(), approach(row, "primary"));
}

function standing(row) {
  const { game, rank, wins, losses, draws } = row;
  const figures = { Rank: `#${rank}`, Rating: rating(row.rating), Accuracy: percent(row.accuracy), Won: wins, Lost: losses };
  if (GAMES[game].can_be_drawn) figures.Drawn = draws;
  const values = row.ratings.map((point) => point.rating);
  // Everybody starts at 0, which is worth showing if the plot reaches back that far.
  if (values.length === wins + losses + draws) values.unshift(0);
  return h("section.card",
    h("h2", GAMES[game].title),
    h("dl.figures", Object.entries(figures).map(([title, value]) => h("div", h("dt", title), h("dd", value)))),
    values.length > 1 && plot(values));
}

function plot(values) {
  const low = Math.floor(Math.min(...values));
  const high = Math.max(Math.ceil(Math.max(...values)), low + 1);
  const x = (index) => LEFT + ((WIDTH - LEFT - MARGIN) * index) / (values.length - 1);
  const y = (value) => MARGIN + ((HEIGHT - 3 * MARGIN) * (high - value)) / (high - low);
  const label = `Rating, from ${rating(values[0])} to ${rating(values.at(-1))}`;
  return h("svg.plot", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label },
    [low, (low + high) / 2, high].map((value) => [
      h("line", { x1: LEFT, x2: WIDTH - MARGIN, y1: y(value), y2: y(value) }),
      h("text", { x: LEFT - 6, y: y(value) + 4 }, value),
    ]),
    h("polyline", { points: values.map((value, index) => `${x(index)},${y(value)}`).join(" ") }),
    h("circle", { cx: x(values.length - 1), cy: y(values.at(-1)), r: 4 }),
    h("text", { x: WIDTH - MARGIN, y: HEIGHT - 6 }, "rating, game by game"));
}
