// A long list that can be paged and searched. Its first page comes with the lobby's feed, and any
// other from the API.

import { fetched, query } from "./api.js";
import { h } from "./dom.js";
import { redraw } from "./state.js";
import { iconButton, quiet } from "./widgets.js";

const TYPING_MS = 250;
const REFRESH_MS = 2000;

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

  rewind() {
    this.#offset = 0;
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
      if (body && this.#offset && this.#offset >= total) this.#turn(Math.max(0, Math.ceil(total / this.size) - 1) * this.size);
    }
    return this.#shown.rows;
  }

  /** Only for a list that is longer than a page. */
  searchBox() {
    const oninput = ({ target }) => {
      this.#typed = target.value;
      clearTimeout(this.#typing);
      this.#typing = setTimeout(() => {
        this.#search = this.#typed.trim();
        this.rewind();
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
        () => possible && this.#turn(to), { "aria-disabled": String(!possible) });
    };
    return total > this.size && h("div.pager", null,
      step("previous", this.#offset - this.size),
      h("small", null, `${this.#offset + 1}–${Math.min(this.#offset + this.size, total)} of ${total}`),
      step("next", this.#offset + this.size));
  }

  #turn(offset) {
    this.#offset = offset;
    redraw();
  }
}
