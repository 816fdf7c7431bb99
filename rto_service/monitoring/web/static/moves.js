// The lists of moves and of events, a page at a time.
import { linkTo, view } from "./address.js";
import { $, element, fill, fillTable } from "./dom.js";
import { NONE, number, setpoint, uncertain } from "./format.js";
import { SIGNS } from "./header.js";
import { clock } from "./time.js";

// With more digits if the usual ones are the same.
export function toldApart(input, from, to) {
  const isAlike = setpoint(input, from) === setpoint(input, to);
  return [from, to].map((value) => (isAlike ? number(value, 6, input ? input.max - input.min : value) : setpoint(input, value)));
}

export function changesOf(changes, inputs, most) {
  const words = ({ name, from, to }) => {
    const input = inputs.find((row) => row.name === name);
    const [start, end] = toldApart(input, from, to);
    return `${name} ${start} → ${end} ${input?.unit ?? ""}`.trim().replaceAll(" ", "\u00a0");
  };
  return changes.slice(0, most).map(words).join(", ") + (changes.length > most ? ` and ${changes.length - most} more` : "");
}

const SHORT_FATE = 24; // characters. A longer one is a sentence, and needs a wider column

export const fateOf = ({ fate, abnormal }) => (abnormal ? `▲ ${fate}` : fate);

export const gainsOf = (move) => ({
  expected: uncertain(move.expected_gain, move.gain_uncertainty),
  found: uncertain(move.found_gain, move.found_uncertainty) + (move.found_corrected === false ? " (uncorrected)" : ""),
});

export const eventColumns = [
  ["Time", "tight lead", (event) => clock(event.time)],
  ["Event", "prose why", (event) => element("span", {}, element("b", {}, SIGNS[event.level] && `${SIGNS[event.level]}: `), event.text)],
];
export const eventRows = { classOf: ({ level }) => (level === "info" ? null : level), keyOf: ({ time, text }) => time + text };

export function showEvents(page) {
  fillTable($("events"), eventColumns, page.rows, { ...eventRows, empty: "None in this period" });
  showPager("events", page);
}

export function showMoves(page, { inputs, estimator }) {
  const opening = (row, text) => element("a", { href: linkTo({ move: row.id, first: row.count > 1 ? row.first.iteration : null }) }, text);
  const shown = (text) => (text === NONE ? null : text);
  const columns = [
    ["Time", "tight lead", (row) => element("div", {}, opening(row, clock(row.time)), row.count > 1 && element("div", { class: "quiet" }, `since ${clock(row.first.time)}`))],
    ["No.", "number", (row) => (row.count > 1 ? `${row.first.iteration} to ${row.id}` : row.id)],
    ["Objective", "number", (row) => shown(number(row.objective))],
    ["From → to", "prose", (row) => (row.changes.length ? opening(row, changesOf(row.changes, inputs, 3)) : "stay")],
    ["Why", "prose why", (row) => row.reason],
    ["Result", "", (row) => (row.fate?.length > SHORT_FATE ? element("div", { class: "long-fate" }, fateOf(row)) : fateOf(row))],
    ["Gain expected", "number", (row) => shown(gainsOf(row).expected)],
    ["Gain found", "number", (row) => shown(gainsOf(row).found)],
  ];
  const keyOf = (row) => (row.count > 1 ? String(row.first.iteration) : row.id);
  fillTable($("iterations"), columns, page.rows, { keyOf, empty: "None in this period", classOf: (row) => (row.abnormal ? "warning" : null) });
  fill($("estimator"), `${estimator} estimator`);
  showPager("moves", page);
}

function showPager(key, { older }) {
  const link = (text, end) => element("a", { href: linkTo({ [key]: end }) }, text);
  fill($(`${key}-pager`), key in view() && link("← Latest", null), older != null && link("Older →", older));
}
