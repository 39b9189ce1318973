// How the states and results of games are put into words.

import { BOARDS } from "./games.js";

export const LISTENERS = { ngp: "NGP", nim3: "NIM/3.0", hello: "HELLO", ttt: "TTT", web: "browser" };

const MAX_LETTERS = 28;
const letters = (text) => (Intl.Segmenter ? Array.from(new Intl.Segmenter().segment(text), ({ segment }) => segment) : [...text]);

/** A name for use in a sentence, where a style sheet cannot cut it. */
export function short(name) {
  const all = name.length > MAX_LETTERS ? letters(name) : [];
  return all.length > MAX_LETTERS ? `${all.slice(0, MAX_LETTERS - 4).join("").trimEnd()}…` : name;
}

export const toAct = (game) => (game.offer == null ? game.turn : 1 - game.offer);
export const yourTurn = (game) => !game.ended && toAct(game) === game.seat;
/** Whether the game is over, and so is any series that it belongs to. */
export const over = (game) => Boolean(game.ended) && (game.series?.over ?? true);
export const positionAt = (game, step) => game.moves[step - 1]?.position ?? game.opening;

export const titles = (table) => Object.fromEntries(Object.entries(table).map(([id, { title }]) => [id, title]));
export const length = (games) => (games > 1 ? `Best of ${games}` : "One game");
export const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
export const rating = (value) => value.toFixed(1).replace(/^-0\.0$/, "0.0").replace("-", "−");
export const count = (number, thing) => `${number.toLocaleString("en")} ${thing}${number === 1 ? "" : "s"}`;

/** "45 seconds", "20 minutes", "3 days": in the largest unit that there are two of. */
export function duration(seconds) {
  const [unit, size] = [["day", 86_400], ["hour", 3600], ["minute", 60]].find(([, size]) => seconds >= 2 * size) ?? ["second", 1];
  return count(Math.round(seconds / size), unit);
}

export function terms({ board, best_of }, always = false) {
  const title = BOARDS[board]?.title ?? "another board";
  return best_of > 1 || always ? `${title}, ${length(best_of).toLowerCase()}` : title;
}

export function lastMove(game) {
  const played = game.moves.length;
  return played ? `${game.players[(played - 1) % 2]} ${game.moves.at(-1).words}.` : "";
}

export function outcome(game) {
  if (game.winner_seat === null) return game.reason === "aborted" ? "Cut short" : "A draw";
  if (game.seat === undefined) return `${game.winner} wins`;
  return game.winner_seat === game.seat ? "You win!" : "You lose";
}

export function ending(game) {
  const who = (seat) => (seat === game.seat ? "You" : short(game.players[seat] ?? ""));
  const [winner, loser] = [who(game.winner_seat), who(1 - game.winner_seat)];
  return {
    "last-stone": `${who((game.moves.length - 1) % 2)} took the last stone.`,
    line: `${winner} completed a line.`,
    "full-grid": "The grid is full.",
    agreed: "Both players agreed.",
    resigned: `${loser} resigned.`,
    forfeit: `${loser} left the game.`,
    timeout: `${loser} ran out of time.`,
    aborted: "The server stopped the game, and nobody has lost.",
  }[game.reason];
}

export function seriesResult({ series, players, seat }) {
  if (!series) return "";
  if (!series.over) return "The next game is starting.";
  if (series.winner === null) return "The series has no winner.";
  return series.winner === players[seat] ? "You win the series." : `${short(series.winner)} wins the series.`;
}
