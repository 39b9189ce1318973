// The front page: who is here, what is being played, and who has won.

import { board } from "./boards.js";
import { $, button, fill, h, name, playerLink } from "./dom.js";
import { GAMES, results, terms, LISTENERS } from "./words.js";

let leadersOf = "nim";

const nothing = (words) => h("p.quiet", null, words);

/** `me` is this visitor's name, and `challenge(request)` starts a game with a listed player. */
export function showLobby(lobby, me, challenge) {
  const play = (player, request) =>
    h("li", null,
      h("span", null, playerLink(player.name), h("small", null, `${request.board ? terms(player) : "free"} · ${LISTENERS[player.via]}`)),
      player.name !== me &&
        button("Play", () => challenge({ name: player.name, ...request }), "", { "aria-label": `Play ${player.name}`, "data-key": `play ${player.name}`, "data-terms": JSON.stringify(request) }));
  const people = [
    ...lobby.waiting.map((player) => play(player, { board: player.board, best_of: player.best_of })),
    ...lobby.idle.filter((player) => player.name !== me).map((player) => play(player, { games: player.games })),
  ];
  fill($("here"), h("h2", null, "Waiting"), people.length ? h("ul.people", null, people) : nothing("Nobody is waiting. The bots are always free."));

  const unseen = lobby.live - lobby.games.length;
  fill($("live"),
    h("h2", null, "Live games", lobby.live > 0 && h("small", null, lobby.live)),
    lobby.live ? h("ul.games", null, lobby.games.map(liveGame)) : nothing("No games are being played. Start one!"),
    unseen > 0 && nothing(`And ${unseen} more.`));

  showLeaders(lobby);
  fill($("recent"), h("h2", null, "Recent results"), lobby.recent && (lobby.recent.length ? results(lobby.recent) : nothing("No games have finished yet.")));
  fill($("terminal"), h("h2", null, "From a terminal"), commands(lobby.ports));
}

function liveGame(game) {
  const player = (seat) => h(seat === game.turn ? "b.turn" : "span", null, name(game.players[seat]));
  return h("li", null,
    h("a", { href: `#/game/${game.id}`, "data-key": `game ${game.id}`, "aria-label": `Watch ${game.players.join(" against ")}, ${GAMES[game.game]}` },
      board(game.position), player(0), player(1)));
}

let latest;

function showLeaders(lobby) {
  latest = lobby;
  const choose = (game) => () => {
    leadersOf = game;
    showLeaders(latest);
  };
  const tabs = Object.entries(GAMES).map(([game, title]) => button(title, choose(game), "", { "aria-pressed": String(game === leadersOf) }));
  const rows = lobby.leaders?.[leadersOf];
  const row = ({ rank, name, rating, wins, losses, draws }) =>
    h("tr", null, h("td", null, rank), h("th", { scope: "row" }, playerLink(name)), h("td", null, h("b", null, rating.toFixed(1))), [wins, losses, draws].map((count) => h("td", null, count)));
  const headings = ["#", "Player", "Rating", "Won", "Lost", "Drawn"].map((title) => h("th", { scope: "col" }, title));
  fill($("leaders"),
    h("div.heading", null, h("h2", null, "Leaderboard"), h("div.tabs", null, tabs)),
    rows && (rows.length ? h("table", null, h("thead", null, h("tr", null, headings)), h("tbody", null, rows.map(row))) : nothing("No rated games yet. Games against bots are not rated.")));
}

function commands(ports) {
  const host = location.hostname.replace(/^\[|\]$/g, "");
  const ways = [
    ["ngp", "Nim", `nimd play ${host} ${ports.ngp} NAME`],
    ["hello", "Short Nim", `nimd play ${host} ${ports.hello} NAME --protocol hello`],
    ["ttt", "Tic-tac-toe", `nimd play ${host} ${ports.ttt} NAME --protocol ttt`],
    ["nim3", "Challenges", `nimd shell ${host} ${ports.nim3}`],
  ].filter(([way]) => ports[way]);
  const words = (command) => command.split(/ (?=--)/).map((part) => h("span", null, part, " "));
  return [
    h("dl", null, ways.map(([way, game, command]) => [h("dt", null, `${game} · ${LISTENERS[way]}`), h("dd", null, h("code", null, words(command)))])),
    nothing("Any client of these protocols can use the same ports."),
  ];
}
