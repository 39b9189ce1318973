// Building the page. Strings only ever become text nodes, so a name is never markup.

const SVG_TAGS = new Set(["svg", "circle", "line", "path", "polyline", "text"]);

export const $ = (id) => document.getElementById(id);

/** h("a.big", {href, onclick}, ...children). Children that are false or null are left out. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  for (const [key, value] of Object.entries(attributes ?? {})) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(key, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(2).filter((child) => child || child === 0);

/** Replace a region's content if it has changed, keeping the focus on the same data-key. */
export function fill(region, ...children) {
  const fresh = h("div", null, ...children);
  if (fresh.innerHTML === region.innerHTML) return;
  const key = region.contains(document.activeElement) && document.activeElement.dataset.key;
  region.replaceChildren(...fresh.childNodes);
  if (key) region.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

export function button(label, onclick, kind = "", attributes = {}) {
  return h(`button.${kind}`, { type: "button", "data-key": label, onclick, ...attributes }, label);
}

export const name = (text) => h("bdi", null, text);

export function playerLink(text, key = "") {
  const href = `#/player/${encodeURIComponent(text)}`;
  return h("a", { href, "data-key": key + href }, name(text));
}

/** Say something to a screen reader. */
export function speak(text) {
  if ($("spoken").textContent !== text) $("spoken").textContent = text;
}

export function trouble(text) {
  $("trouble").textContent = text;
  $("trouble").hidden = !text;
}

/** A document from the API. Throws an Error whose message is for the visitor. */
export async function api(path) {
  const response = await fetch(`api/${path}`).catch(() => null);
  const body = await response?.json().catch(() => null);
  if (!response?.ok || !body) throw new Error(body?.error ?? "The server cannot be reached.");
  return body;
}
