// Building elements and writing numbers. All text goes in as text nodes, never as markup.

export const NONE = "–";
const SHAPES = new Set(["svg", "line", "rect", "path", "circle", "text", "title"]);

export function element(tag, attributes = {}, ...children) {
  const node = SHAPES.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) if (value != null) node.setAttribute(name, value);
  node.append(...children.filter((child) => child != null));
  return node;
}

// `digits` significant digits of `size`: by default the value's own, or a range so that a column lines up.
export function number(value, digits = 4, size = value) {
  if (value == null) return NONE;
  const power = size ? Math.floor(Math.log10(Math.abs(size))) : digits - 1;
  const decimals = Math.max(0, digits - 1 - power);
  const text = decimals > 8 || Math.abs(value) >= 1e10 ? value.toExponential(digits - 1) : value.toFixed(decimals);
  return text.replace(/^-(?=[0.]*$)/, "").replace(/^-/, "−");
}

export const signed = (value, ...form) => (value > 0 ? "+" : "") + number(value, ...form);
export const percent = (share) => (share == null ? NONE : `${(100 * share).toFixed(share > 0.9995 ? 0 : 1)} %`);
export const duration = (seconds) =>
  seconds < 120 ? `${Math.round(seconds)} s` : seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${number(seconds / 3600, 2)} h`;
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

// With two standard deviations, and no more digits than those justify.
export function uncertain(value, deviation) {
  if (value == null || !deviation) return signed(value, 3);
  return `${signed(value, 2, 2 * deviation)} ± ${number(2 * deviation, 2)}`;
}

export function clock(moment) {
  const date = new Date(typeof moment === "number" ? 1000 * moment : moment);
  const time = date.toLocaleTimeString("en-GB");
  return date.toDateString() === new Date().toDateString() ? time : `${date.toLocaleDateString("sv-SE")} ${time}`;
}

// Each column is a heading, a class, and a function from a row to what its cell holds.
export function fillTable(table, columns, rows, empty, classOf = () => null) {
  const head = element("tr", {}, ...columns.map(([heading, style]) => element("th", { class: style, scope: "col" }, heading)));
  const body = rows.map((row) =>
    element("tr", { class: classOf(row) }, ...columns.map(([, style, cell]) => element("td", { class: style }, cell(row)))),
  );
  const nothing = element("tr", {}, element("td", { colspan: columns.length, class: "quiet" }, empty));
  table.replaceChildren(element("thead", {}, head), element("tbody", {}, ...(body.length ? body : [nothing])));
}
