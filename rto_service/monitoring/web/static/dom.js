// Building elements, and updating them in place. All text goes in as text nodes, never as markup.

const SHAPES = new Set(["svg", "g", "line", "rect", "path", "circle", "text", "title"]);
export const $ = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const node = SHAPES.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) if (value != null) node.setAttribute(name, value);
  node.append(...children.filter(isShown));
  return node;
}

const isShown = (child) => child != null && child !== false && child !== "";
const keyOf = (node) => node.dataset?.key;

// Gives the holder these children, and touches only what differs, so that selected text and the focus stay.
// An element with a `data-key` is matched by that, and any other by its place.
export function fill(holder, ...children) {
  const wanted = children.filter(isShown).map((child) => (child instanceof Node ? child : new Text(child)));
  const keys = new Set(wanted.map(keyOf));
  for (const old of [...holder.children]) if (keyOf(old) !== undefined && !keys.has(keyOf(old))) old.remove();
  wanted.forEach((fresh, place) => {
    const old = holder.childNodes[place];
    if (old?.nodeName === fresh.nodeName && keyOf(old) === keyOf(fresh)) update(old, fresh);
    else holder.insertBefore(fresh, old ?? null);
  });
  while (holder.childNodes.length > wanted.length) holder.lastChild.remove();
}

function update(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old instanceof Text) return updateText(old, fresh.data);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  fill(old, ...fresh.childNodes);
}

// Often only a figure inside a sentence has changed.
function updateText(node, text) {
  const old = node.data;
  let [head, tail] = [0, 0];
  while (head < Math.min(old.length, text.length) && old[head] === text[head]) head++;
  while (head + tail < Math.min(old.length, text.length) && old.at(-1 - tail) === text.at(-1 - tail)) tail++;
  node.replaceData(head, old.length - head - tail, text.slice(head, text.length - tail));
}

// Each column is a heading, a class, and a function from a row to what its cell holds.
// On a phone each row is a card, in which a cell shows its `data-title`.
export function table(columns, rows, { empty = "", classOf = () => null, keyOf = () => null } = {}) {
  const head = element("tr", {}, ...columns.map(([heading, style]) => element("th", { class: style, scope: "col" }, heading)));
  const cells = (row) => columns.map(([heading, style, cell]) => element("td", { class: style, "data-title": heading || null }, cell(row)));
  const body = rows.map((row) => element("tr", { class: classOf(row), "data-key": keyOf(row) }, ...cells(row)));
  const nothing = element("tr", {}, element("td", { colspan: columns.length, class: "quiet" }, empty));
  return element("table", {}, element("thead", {}, head), element("tbody", {}, ...(body.length ? body : [nothing])));
}

export const fillTable = (holder, ...parts) => fill(holder, ...table(...parts).childNodes);

export function tile(id, title, value, unit, note) {
  const figure = element("b", {}, value ?? "–", value != null && unit && element("small", {}, ` ${unit}`));
  return element("div", { class: "figure", id }, title, figure, element("span", { class: "quiet" }, note));
}
