// A long list that can be paged and searched. Its first page comes with the lobby's feed, and any
// other from the API.

import { fetched, query } from "./api.js";
import { h } from "./dom.js";
import { myName } from "./identity.js";
import { redraw } from "./state.js";
import { iconButton, quiet } from "./widgets.js";

const TYPING_MS = 250;
const REFRESH_MS = 2000;
const OWN_ROW_MS = 5000;

export class Pager {
  #typed = "";
  #search = "";
  #offset = 0;
  #typing;
  #shown = { rows: [], total: 0 };

  constructor(path, size, things) {
    Object.assign(this, { path, size, things });
  }

  get searching() {
    return this.#typed !== "";
  }

  turn(offset) {
    this.#offset = offset;
    redraw();
  }

  /** The rows to show. `first` is {rows, total} from the feed, if it has them for these `parameters`. */
  rows(first, parameters = {}) {
    if (first && !this.#search && !this.#offset) {
      this.#shown = { rows: first.rows.slice(0, this.size), total: first.total };
    } else {
      const path = query(this.path, { ...parameters, search: this.#search, offset: this.#offset, limit: this.size });
      const { body, total } = fetched(path, REFRESH_MS);
      // Until the answer comes the last page stays, so that nothing jumps.
      if (body) this.#shown = { rows: body, total };
      if (body && this.#offset && this.#offset >= total) this.turn(Math.max(0, Math.ceil(total / this.size) - 1) * this.size);
    }
    return this.#shown.rows;
  }

  /** Rows that have ranks, with the visitor's own among them. */
  ranking(first, parameters) {
    const [rows, name] = [this.rows(first, parameters), myName()];
    const missing = name && rows.every((row) => row.name !== name) && (this.#search || this.#shown.total > rows.length);
    const own = (missing && fetched(query(this.path, { ...parameters, name }), OWN_ROW_MS).body) || [];
    return [...rows, ...own].sort((a, b) => a.rank - b.rank);
  }

  /** Only for a list that is longer than a page. */
  searchBox() {
    const oninput = ({ target }) => {
      this.#typed = target.value;
      clearTimeout(this.#typing);
      this.#typing = setTimeout(() => {
        this.#search = this.#typed.trim();
        this.turn(0);
      }, TYPING_MS);
    };
    const label = `Search ${this.things}`;
    return (this.searching || this.#search || this.#shown.total > this.size) &&
      h("input.search", { type: "search", "aria-label": label, placeholder: "Search by name", value: this.#typed, oninput });
  }

  footer() {
    const { total } = this.#shown;
    if (this.#search && !total) return quiet("No name matches.");
    const step = (which, to) => {
      const possible = to >= 0 && to < total;
      return iconButton(which, `${which === "next" ? "Next" : "Previous"} page of ${this.things}`,
        () => possible && this.turn(to), { "aria-disabled": String(!possible) });
    };
    return total > this.size && h("div.pager",
      step("previous", this.#offset - this.size),
      h("small", `${this.#offset + 1}–${Math.min(this.#offset + this.size, total)} of ${total}`),
      step("next", this.#offset + this.size));
  }
}
