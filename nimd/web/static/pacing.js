// A bot answers at once, so each picture of a game is left up for long enough to be seen.

import { dueIn } from "./state.js";
import { over, yourTurn } from "./words.js";

const MOVE_MS = 350;
const RESULT_MS = 1800;
const MAX_BEHIND = 4;

export class Pacer {
  #unshown = [];
  #timer = null;
  #show;

  constructor(show) {
    this.#show = show;
  }

  add(game) {
    this.#unshown.push({ ...game, due: dueIn(game.seconds_left), away: game.away.map(dueIn) });
    if (this.#timer === null) this.#next();
  }

  clear() {
    clearTimeout(this.#timer);
    [this.#unshown, this.#timer] = [[], null];
  }

  #next() {
    const game = this.#unshown.shift();
    this.#timer = null;
    if (!game) return;
    this.#show(game);
    // Time is never taken from a player's own clock, and a hidden page's timers are slow.
    if (yourTurn(game) || document.hidden || this.#unshown.length > MAX_BEHIND) this.#next();
    else this.#timer = setTimeout(() => this.#next(), game.ended && !over(game) ? RESULT_MS : MOVE_MS);
  }
}
