// What the page knows, and asking for it to be drawn again.

import { BOARDS } from "./games.js";
import { over } from "./words.js";

export const state = {
  // The server's last "you", "offers" and "lobby" messages, and the "play" that is being shown.
  me: null,
  offers: [],
  lobby: null,
  game: null,
  // What the visitor has chosen to play, and the stone that they are pointing at.
  choice: { board: Object.keys(BOARDS)[0], best_of: 1, side: "either", bot: "bot.easy" },
  pointing: null,
  // Whether a key was pressed more lately than a button or the screen.
  byKeyboard: false,
  // For the dock: a fault of the link, an announced stop, a passing remark, and news that stays until it is read.
  trouble: null,
  stopping: null,
  notice: null,
  news: null,
  // Until when nobody is shown as having dropped out.
  calmUntil: 0,
};

export const inGame = () => Boolean(state.game) && !over(state.game);

const NOTICE_MS = 10_000;

let paint;
let queued = false;
let timer;
let timerDue = Infinity;

export const setPainter = (painter) => (paint = painter);

export function redraw() {
  if (queued) return;
  queued = true;
  queueMicrotask(() => {
    queued = false;
    clearTimeout(timer);
    timerDue = Infinity;
    paint();
  });
}

/** Called while drawing something that will be out of date in `ms`. */
export function redrawIn(ms) {
  if (performance.now() + ms >= timerDue) return;
  clearTimeout(timer);
  timerDue = performance.now() + ms;
  timer = setTimeout(redraw, ms);
}

export function update(changes) {
  Object.assign(state, changes);
  redraw();
}

export const notify = (text, kind = "alarm") => update({ notice: { text, kind, due: performance.now() + NOTICE_MS } });

/** The server says how long is left. From then on the page counts by its own steady clock. */
export const dueIn = (seconds) => (seconds == null ? null : performance.now() + 1000 * seconds);

let shownHash = location.hash;
const leavers = [];

/** `forget` is called when the visitor has gone to another address, before that is drawn. */
export const onLeaving = (forget) => leavers.push(forget);

export function noticeNavigation() {
  if (location.hash === shownHash) return;
  shownHash = location.hash;
  for (const forget of leavers) forget();
}

/** Change the address without leaving the view. */
export function readdress(hash) {
  history.replaceState(null, "", hash);
  shownHash = location.hash;
}

/** The address, as a view's name and its subject. */
export function route() {
  const [, view = "", ...rest] = location.hash.split("/");
  try {
    return [view, decodeURIComponent(rest.join("/"))];
  } catch {
    return [view, ""];
  }
}

/** The site's own address, with any prefix that a proxy has given it. */
export const site = () => new URL(".", location.href).href;
