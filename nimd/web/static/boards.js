// Boards: small ones to look at, and large ones to play on by mouse, touch or keyboard.

import { h } from "./dom.js";

const LINES = [[0, 1, 2], [3, 4, 5], [6, 7, 8], [0, 3, 6], [1, 4, 7], [2, 5, 8], [0, 4, 8], [2, 4, 6]];
const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

export const nimSum = (piles) => piles.reduce((sum, size) => sum ^ size, 0);

export function describe(position) {
  if (Array.isArray(position)) return `Piles of ${position.join(", ")}`;
  const cell = (index) => position[index].replace(".", "empty");
  return times(3, (row) => `Row ${row + 1}: ${times(3, (column) => cell(3 * row + column)).join(", ")}`).join(". ");
}

/**
 * `before` is the position one move ago, and `opening` the first. With `play(first, second)` the
 * board takes moves, and tells `preview(words)` what is being pointed at.
 */
export function board(position, { before = position, opening = position, play, preview } = {}) {
  const drawn = Array.isArray(position)
    ? h("div.board.nim", null, position.map((size, pile) => stones(pile, size, before, opening, play, preview)))
    : h("div.board.grid", null, times(9, (index) => cell(index, position, before, play)));
  drawn.setAttribute("role", play ? "group" : "img");
  drawn.setAttribute("aria-label", describe(position));
  if (play) {
    drawn.querySelector("button")?.setAttribute("tabindex", 0);
    drawn.addEventListener("keydown", (event) => steer(drawn, event));
  }
  return drawn;
}

function spot(kind, row, column, label, handlers, ...children) {
  const place = { "data-row": row, "data-column": column, "data-key": `spot ${row} ${column}` };
  return h(`button.${kind}`, { type: "button", tabindex: -1, "aria-label": label, ...place, ...handlers }, children);
}

function stones(pile, size, before, opening, play, preview) {
  const stone = (index) => {
    if (index >= size) return h(index < before[pile] ? "span.hollow.just" : "span.hollow");
    if (!play) return h("span.stone");
    const label = `Take ${size - index} from pile ${pile + 1}`;
    let touched = false;
    return spot("stone", pile, index, label, {
      onpointerenter: () => preview(label),
      onpointerleave: (event) => event.pointerType !== "touch" && preview(""),
      onfocus: ({ target }) => target.matches(":focus-visible") && preview(label),
      onpointerdown: (event) => (touched = event.pointerType === "touch"),
      // A finger cannot point, so its first tap does that, and its second takes.
      onclick: ({ currentTarget: stone }) => {
        if (!touched || stone.classList.contains("chosen")) return play(pile, size - index);
        stone.closest(".board").querySelector(".chosen")?.classList.remove("chosen");
        stone.classList.add("chosen");
        preview(`Tap again to t${label.slice(1)}`);
      },
    });
  };
  return h("div.pile", null, h("span.number", { "aria-hidden": "true" }, pile + 1), times(opening[pile], stone));
}

function cell(index, cells, before, play) {
  const [row, column] = [Math.floor(index / 3), index % 3];
  if (cells[index] === "." && play) {
    const turn = cells.replaceAll(".", "").length % 2 ? "O" : "X";
    return spot("cell", row, column, `Row ${row + 1}, column ${column + 1}`, { onclick: () => play(row, column) }, mark(turn));
  }
  const taken = cells[index] !== ".";
  const inLine = taken && LINES.some((line) => line.includes(index) && line.every((other) => cells[other] === cells[index]));
  return h(`span.cell.${inLine ? "won" : cells[index] !== before[index] ? "just" : ""}`, null, taken && mark(cells[index]));
}

function mark(letter) {
  const shape = letter === "X" ? h("path", { d: "M3 3l6 6M9 3l-6 6" }) : h("circle", { cx: 6, cy: 6, r: 3.3 });
  return h(`svg.mark.${letter}`, { viewBox: "0 0 12 12", "aria-hidden": "true" }, shape);
}

/** An arrow key goes to the nearest move in its direction. */
function steer(drawn, event) {
  const [down, right] = ARROWS[event.key] ?? [];
  if (down === undefined) return;
  event.preventDefault();
  const from = event.target.dataset;
  const ahead = [...drawn.querySelectorAll("button")]
    .map((to) => ({ to, rows: to.dataset.row - from.row, columns: to.dataset.column - from.column }))
    .map(({ to, rows, columns }) => ({ to, along: rows * down + columns * right, aside: Math.abs(rows * right + columns * down) }))
    .filter(({ along }) => along > 0);
  const cost = ({ along, aside }) => (down ? along * 20 + aside : aside * 20 + along);
  const next = ahead.sort((a, b) => cost(a) - cost(b))[0]?.to;
  if (!next) return;
  event.target.tabIndex = -1;
  next.tabIndex = 0;
  next.focus();
}
