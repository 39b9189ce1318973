// How games and results are put into words.

import { h, name } from "./dom.js";

export const GAMES = { nim: "Nim", tictactoe: "Tic-tac-toe" };
export const BOARDS = { nim: "Nim", heaps: "Short Nim", tictactoe: "Tic-tac-toe" };
export const LISTENERS = { ngp: "NGP", nim3: "NIM/3.0", hello: "HELLO", ttt: "TTT", web: "browser" };

export const RULES = {
  nim: "Take any number of stones from one pile. Whoever takes the last stone wins.",
  tictactoe: "X moves first. Three in a row, column or diagonal win.",
};

export const UNRATED = {
  aborted: "it was cut short",
  "house-bot": "a house bot played",
  "mended-name": "a name had to be changed",
  abandoned: "it ended before both had moved",
};

export const loser = (game) => game.players.find((player) => player !== game.winner);

export function ending(game, me = null) {
  const [winner, other] = [game.winner, loser(game)].map((who) => (who === me ? "You" : who));
  return {
    "last-stone": `${winner} took the last stone.`,
    line: `${winner} completed a line.`,
    "full-grid": "The grid is full.",
    agreed: "Both players agreed.",
    resigned: `${other} resigned.`,
    forfeit: `${other} left the game.`,
    timeout: `${other} ran out of time.`,
    aborted: "The server stopped the game, and nobody has lost.",
  }[game.reason];
}

export function terms({ board, best_of }) {
  return (BOARDS[board] ?? "Another game") + (best_of > 1 ? `, best of ${best_of}` : "");
}

/** Finished games, each a link to its replay. */
export function results(games) {
  const row = (game) => {
    const [first, second] = game.winner === null ? game.players : [game.winner, loser(game)];
    const verb = game.winner !== null ? " beat " : game.reason === "aborted" ? " and " : " drew with ";
    const when = new Date(game.ended);
    const today = when.toDateString() === new Date().toDateString();
    const time = when.toLocaleString([], today ? { timeStyle: "short" } : { dateStyle: "medium" });
    return h("li", null,
      h("a", { href: `#/game/${game.id}`, "data-key": `result ${game.id}` },
        h("span", null, h(game.winner === null ? "span" : "b", null, name(first)), verb, name(second),
          game.reason === "aborted" && " were cut short"),
        h("small", null, `${GAMES[game.game]} · ${time}`)));
  };
  return h("ul.rows", null, games.map(row));
}
