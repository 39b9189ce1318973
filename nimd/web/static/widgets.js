// The small parts that every view is made of.

import { h } from "./dom.js";
import { redrawIn } from "./state.js";
import { duration } from "./words.js";

const FORGOTTEN = "[forgotten]";
const MAX_COUNTDOWN_SECONDS = 7200;

export const icon = (which) => h("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": "true" }, h("use", { href: `#icon-${which}` }));

export const unseen = (...words) => h("span.unseen", words);
export const quiet = (...words) => h("p.quiet", words);
export const heading = (...words) => h("h1", { tabindex: -1 }, words);

export const button = (label, onclick, kind = "", attributes = {}) =>
  h(`button.${kind}`, { type: "button", "data-key": typeof label === "string" && label, onclick, ...attributes }, label);

export const iconButton = (which, label, onclick, attributes = {}) =>
  button(icon(which), onclick, "round", { "aria-label": label, title: label, "data-key": label, ...attributes });

export const linkButton = (label, href, kind = "") => h(`a.button.${kind}`, { href }, label);

/** A name, with a mark if the host has given it to the holder of a key. */
export function name(text, claimed = false) {
  const mark = { role: "img", "aria-label": "claimed", title: "Only the holder of its key can use this name" };
  return [h(text === FORGOTTEN ? "bdi.forgotten" : "bdi", text), claimed && h("span.claimed", mark, icon("claimed"))];
}

export function playerLink(text, claimed = false) {
  if (text === FORGOTTEN) return h("span.name", name(text));
  return h("a.name", { href: `#/player/${encodeURIComponent(text)}` }, name(text, claimed));
}

/** One choice among a few. `options` maps each value to its label. */
export function segments(legend, options, chosen, choose, kind = "") {
  const option = ([value, label]) =>
    h("label",
      h("input", { type: "radio", name: legend, checked: value === chosen, onchange: () => choose(value) }),
      h("span", label));
  return h(`div.segments.${kind}`, { role: "radiogroup", "aria-label": legend }, Object.entries(options).map(option));
}

export function secondsUntil(due) {
  const left = Math.max(0, due - performance.now());
  if (left) redrawIn((left % 1000) + 5);
  return Math.ceil(left / 1000);
}

export function countdown(due) {
  const seconds = secondsUntil(due);
  if (seconds >= MAX_COUNTDOWN_SECONDS) return duration(seconds);
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
}

/** One notice in the dock. */
export function slip(key, kind, title, detail, ...actions) {
  return h(`div.slip.${kind}`, { "data-key": key, role: { alarm: "alert", news: "status" }[kind] },
    h("p", h("b", title), detail && h("small", detail)),
    actions.some(Boolean) && h("div.actions", actions));
}

/** A view that has only something to say. */
export function message(title, detail, ...actions) {
  const body = h("section.card.message",
    heading(title), detail && quiet(detail), h("div.actions", actions, linkButton("Back to the lobby", "#/")));
  return { title, body };
}
