// QR codes, which the server works out and the page draws.

import { h } from "./dom.js";
import { on, send } from "./link.js";
import { redraw } from "./state.js";

// The blank border that a scanner needs, in modules.
const MARGIN = 4;

let asked = null;
let code = null;

export function qr(text) {
  if (asked !== text && send({ do: "qr", text })) asked = text;
  if (code?.text !== text) return h("div.qr");
  const attributes = { viewBox: `${-MARGIN} ${-MARGIN} ${code.size} ${code.size}`, role: "img", "aria-label": `A QR code for ${text}` };
  return h("svg.qr", attributes, h("path", { d: code.path }));
}

on("qr", ({ text, rows }) => {
  const runs = rows.flatMap((row, y) => [...row.matchAll(/1+/g)].map((run) => `M${run.index} ${y + 0.5}h${run[0].length}`));
  code = { text, size: rows.length + 2 * MARGIN, path: runs.join("") };
  redraw();
});

on("up", () => (asked = null));
