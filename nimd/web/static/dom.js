// Views describe the page with `h`, and `patch` makes the document match. Strings only ever become
// text nodes, so a name is never markup.

const SVG_TAGS = new Set(["svg", "circle", "line", "path", "polyline", "text", "use"]);
// A control shows these properties, whatever its attributes say.
const LIVE = new Set(["value", "checked"]);

export const $ = (selector) => document.querySelector(selector);

/**
 * h("a.big", {href}, ...children), whose attributes are optional. False and null children are left out.
 * An element is reused only for a description with the same tag, and `data-key` or else first class.
 */
export function h(selector, ...children) {
  const given = children[0]?.constructor === Object && !children[0].tag && children.shift();
  const [tag, ...classes] = selector.split(".").filter(Boolean);
  const attributes = { class: classes.join(" ") || null, ...given };
  return { tag, kind: `${tag} ${attributes["data-key"] || classes[0]}`, attributes, children: present(children) };
}

/** Describe a <template>, with the content of `slots` in place of each <slot> by name. */
export function fill(template, slots, node = $(template).content.firstElementChild) {
  if (node.localName === "slot") return slots[node.name];
  const attributes = [...(node.attributes ?? [])].map(({ name, value }) => [name, value]);
  return node.data ?? h(node.localName, Object.fromEntries(attributes), [...node.childNodes].map((child) => fill(template, slots, child)));
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** Give a region new content, changing so little that the focus and a half-made click survive. */
export const patch = (region, ...children) => patchChildren(region, present(children));

function patchChildren(parent, children) {
  const spare = [...parent.childNodes];
  const nodes = children.map((child) => {
    const index = spare.findIndex((node) => (child.tag ? node.drawn?.kind === child.kind : node instanceof Text));
    return patchNode(index < 0 ? create(child) : spare.splice(index, 1)[0], child);
  });
  for (const node of spare) node.remove();
  let place = parent.firstChild;
  for (const node of nodes) {
    if (node === place) place = node.nextSibling;
    else parent.insertBefore(node, place);
  }
}

function create({ tag }) {
  if (!tag) return new Text();
  return SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
}

function patchNode(node, wanted) {
  if (!wanted.tag) {
    if (node.data !== String(wanted)) node.data = wanted;
    return node;
  }
  patchChildren(node, wanted.children);
  const before = node.drawn?.attributes ?? {};
  for (const key of Object.keys({ ...before, ...wanted.attributes })) {
    const value = wanted.attributes[key] ?? null;
    if (key.startsWith("on") || LIVE.has(key)) {
      if (node[key] !== value) node[key] = value;
    } else if (value !== (before[key] ?? null)) {
      if (value === null || value === false) node.removeAttribute(key);
      else node.setAttribute(key, value === true ? "" : value);
    }
  }
  node.drawn = wanted;
  return node;
}

// The second click of a double click lands on whatever the first has put there. Only steppers, fields and a finger on a stone want it.
addEventListener("click", (event) => {
  if (event.detail < 2 || event.target.closest(`.round, label, input, select${event.pointerType === "mouse" ? "" : ", .stone"}`)) return;
  event.preventDefault();
  event.stopPropagation();
}, true);

/** Say something to a screen reader. */
export function speak(text) {
  if ($("#spoken").textContent !== text) $("#spoken").textContent = text;
}
