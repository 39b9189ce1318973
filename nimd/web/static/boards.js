// Boards: small ones to look at, and large ones to play on by mouse, touch or keyboard.

import { h } from "./dom.js";
import { state, update } from "./state.js";

const LINES = [[0, 1, 2], [3, 4, 5], [6, 7, 8], [0, 3, 6], [1, 4, 7], [2, 5, 8], [0, 4, 8], [2, 4, 6]];
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
export const markToMove = (cells) => (cells.replaceAll(".", "").length % 2 ? "O" : "X");

// A position is drawn by its shape: a list is piles, nine marks are a grid, and anything else is text.
export const isGrid = (position) => /^[XO.]{9}$/.test(position);
const drawable = (position) => Array.isArray(position) || isGrid(position);

export function describe(position) {
  if (!drawable(position)) return position;
  if (Array.isArray(position)) return `Piles of ${position.join(", ")}`;
  const cell = (index) => position[index].replace(".", "empty");
  return times(3, (row) => `Row ${row + 1}: ${times(3, (column) => cell(3 * row + column)).join(", ")}`).join(". ");
}

/**
 * `before` is the position one move ago, and `opening` the first. With `play(first, second)` the
 * board takes moves. `marks` are moves to point out, by class, and `beside(pile)` annotates a pile.
 */
export function board(position, options = {}) {
  if (!drawable(position)) return h("code.board", position);
  const { play, kind = "" } = options;
  const given = { before: position, opening: position, marks: {}, spot: spots(), ...options };
  const attributes = { role: play ? "group" : "img", "aria-label": describe(position), onkeydown: steer };
  return Array.isArray(position)
    ? h(`div.board.nim.${kind}`, attributes, position.map((size, index) => pile(index, size, given)))
    : h(`div.board.grid.${kind}`, attributes, times(9, (index) => cell(index, position, given)));
}

/** The words under a board that say what a click would take. */
export function caption(idle = "") {
  const { pile, taken, byTouch } = state.pointing ?? {};
  const words = taken && `${byTouch ? "Tap again to take" : "Take"} ${taken} from pile ${pile + 1}`;
  return h(`p.caption.${words ? "pointing" : ""}`, { "aria-hidden": "true" }, words || idle);
}

/** Makes one board's buttons. Tab stops only at the first, and the arrow keys reach the rest. */
function spots() {
  let made = 0;
  return (kind, label, handlers, ...children) =>
    h(`button.${kind}`, { type: "button", tabindex: made++ ? -1 : 0, "aria-label": label, "data-key": label, ...handlers }, children);
}

let pointerType;

function pile(index, size, { before, opening, play, marks, beside, spot }) {
  const pointed = play && state.pointing?.pile === index && { chosen: [index, state.pointing.taken] };
  const stone = (place) => {
    if (place >= size) return h(place < before[index] ? "span.hollow.just" : "span.hollow");
    const taken = size - place;
    const marked = Object.entries(pointed || marks).filter(([, [from, count]]) => from === index && taken <= count);
    const kind = ["stone", ...marked.map(([mark]) => mark)].join(".");
    if (!play) return h(`span.${kind}`);
    const point = (byTouch) => update({ pointing: { pile: index, taken, byTouch } });
    return spot(kind, `Take ${taken} from pile ${index + 1}`, {
      onpointerenter: (event) => event.pointerType !== "touch" && point(false),
      onpointerleave: (event) => event.pointerType !== "touch" && update({ pointing: null }),
      onfocus: () => state.byKeyboard && point(false),
      onblur: () => state.pointing?.byTouch || update({ pointing: null }),
      onpointerdown: (event) => (pointerType = event.pointerType),
      // A finger cannot point, so its first tap does that, and its second takes.
      onclick: () => {
        const again = pointed && state.pointing?.byTouch && state.pointing.taken === taken;
        if (again || state.byKeyboard || pointerType !== "touch") play(index, taken);
        else point(true);
      },
    });
  };
  return h("div.pile", h("span.number", { "aria-hidden": "true" }, index + 1), times(opening[index], stone), beside?.(index));
}

function cell(index, cells, { before, play, marks, spot }) {
  const [row, column] = [Math.floor(index / 3), index % 3];
  if (cells[index] === ".") {
    const next = mark(markToMove(cells));
    if (play) return spot("cell", `Row ${row + 1}, column ${column + 1}`, { onclick: () => play(row, column) }, next);
    const [marked] = Object.entries(marks).find(([, move]) => move[0] === row && move[1] === column) ?? [];
    return h(`span.cell.${marked ?? ""}`, marked && next);
  }
  const inLine = LINES.some((line) => line.includes(index) && line.every((other) => cells[other] === cells[index]));
  return h(`span.cell.${inLine ? "won" : cells[index] !== before[index] ? "just" : ""}`, mark(cells[index]));
}

function mark(letter) {
  const shape = letter === "X" ? h("path", { d: "M3 3l6 6M9 3l-6 6" }) : h("circle", { cx: 6, cy: 6, r: 3.3 });
  return h(`svg.mark.${letter}`, { viewBox: "0 0 12 12", "aria-hidden": "true" }, shape);
}

/** An arrow key goes to the nearest move in its direction, whichever way the piles lie. */
function steer(event) {
  const [right, down] = ARROWS[event.key] ?? [];
  if (right === undefined) return;
  event.preventDefault();
  const from = event.target;
  const ahead = [...event.currentTarget.querySelectorAll("button")]
    .map((to) => ({ to, x: to.offsetLeft - from.offsetLeft, y: to.offsetTop - from.offsetTop }))
    .map(({ to, x, y }) => ({ to, along: x * right + y * down, aside: Math.abs(x * down + y * right) }))
    .filter(({ along }) => along > 1);
  const cost = ({ along, aside }) => (down ? along * 20 + aside : aside * 20 + along);
  ahead.sort((a, b) => cost(a) - cost(b))[0]?.to.focus();
}
