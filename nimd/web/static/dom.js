// Building the page. Strings only ever become text nodes, so a name is never markup.

const SVG_TAGS = new Set(["svg", "circle", "line", "path", "polyline", "rect", "text"]);
// A control shows these properties, whatever its attributes say.
const LIVE = ["value", "checked"];

export const $ = (selector) => document.querySelector(selector);

/** h("a.big", {href, onclick}, ...children). Children that are false or null are left out. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  element.properties = {};
  for (const [key, value] of Object.entries(attributes ?? {})) {
    if (key.startsWith("on") || LIVE.includes(key)) element[key] = element.properties[key] = value;
    else if (value !== false && value != null) element.setAttribute(key, value === true ? "" : value);
  }
  return element;
}

/**
 * Give a region new content, changing as little as possible, so that the focus, a selection and a
 * half-made click all survive. An element with a `data-key` is only ever reused for the same key.
 */
export const patch = (region, ...children) => patchChildren(region, h("div", null, children));

const kind = (node) => `${node.nodeName} ${node.dataset?.key ?? node.classList?.[0]}`;

function patchChildren(parent, fresh) {
  const spare = [...parent.childNodes];
  const wanted = [...fresh.childNodes].map((child) => {
    const index = spare.findIndex((old) => kind(old) === kind(child));
    return index < 0 ? child : patchNode(spare.splice(index, 1)[0], child);
  });
  for (const old of spare) old.remove();
  wanted.forEach((child, index) => {
    if (parent.childNodes[index] !== child) parent.insertBefore(child, parent.childNodes[index] ?? null);
  });
}

function patchNode(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  patchChildren(old, fresh);
  for (const key of Object.keys({ ...old.properties, ...fresh.properties })) {
    if (old[key] !== fresh.properties[key]) old[key] = fresh.properties[key] ?? null;
  }
  old.properties = fresh.properties;
  return old;
}

/** Say something to a screen reader. */
export function speak(text) {
  if ($("#spoken").textContent !== text) $("#spoken").textContent = text;
}
