// One move in full, from /api/moves/NUMBER, in a dialogue over the page.
import { go, linkTo, ofPeriod, view } from "./address.js";
import { Refusal, get } from "./api.js";
import { $, element, fill, table, tile } from "./dom.js";
import { NONE, number, setpoint, signed } from "./format.js";
import { changesOf, eventColumns, eventRows, fateOf, gainsOf, toldApart } from "./moves.js";
import { clock, iso } from "./time.js";
import { nearTheLimit } from "./variables.js";

const AROUND = 3; // times the move's own time, before and after it, for its trends
const part = (title, ...content) => element("div", { "data-key": title }, element("h3", {}, title), ...content);
const note = (text) => element("p", { class: "quiet" }, text);

$("move").addEventListener("close", () => view().move && go({ move: null, first: null }));
$("move-close").addEventListener("click", () => $("move").close());

export async function refreshMove(found) {
  const { move: name, first } = view();
  if (!name) return $("move").close();
  const move = await get(`api/moves/${encodeURIComponent(name)}`, first ? { first } : {}).catch((error) => error);
  if (name !== view().move) return;
  if (!(move instanceof Error)) show(move, found);
  else if (move instanceof Refusal || !$("move").open) {
    fill($("move-title"), `Move ${name}`);
    fill($("move-body"), element("p", { class: "warning" }, `▲ ${move instanceof Refusal ? move.message : "The service does not answer."}`));
  }
  if (!$("move").open) $("move").showModal();
}

function show(move, { inputs, objective: { unit } }) {
  const { expected, found } = gainsOf(move);
  const known = (text) => (text === NONE ? null : text);
  const end = move.until ?? Date.now() / 1000;
  const margin = AROUND * Math.max(end - move.since, 1);
  const around = ofPeriod({ from: iso(Math.floor(move.since - margin)), to: iso(Math.ceil(end + margin)), move: null, first: null });
  fill($("move-title"), `${move.changes.length ? "Move" : "Iteration"} ${move.id}, ${move.kind}, at ${clock(move.time)}`);
  fill(
    $("move-body"),
    element("p", {}, move.reason, " ", element("a", { href: linkTo(around), id: "move-trends" }, "Show the trends around it")),
    element(
      "div",
      { class: "figures" },
      tile("move-fate", "What became of it", fateOf(move) || "no move", "", `in ${move.mode.replace("-", " ")}`),
      tile("move-expected", "Gain expected", known(expected), unit, "before the move"),
      tile("move-found", "Gain found", known(found), unit, howFound(move)),
    ),
    part("Inputs", inputTable(move, inputs)),
    move.constraints.length > 0 && part("Limits of the time", constraintTable(move)),
    part("Holds", ...holds(move)),
    conditions(move),
    move.trims.length > 0 && part("Trims until the next iteration", trimTable(move, inputs), move.more_trims && note("Earlier ones are not listed.")),
    part("Events until the next iteration", table(eventColumns, move.events, { ...eventRows, empty: "None" }), move.more_events && note("Earlier ones are not listed.")),
  );
}

function howFound({ found_corrected: corrected, until, trims }) {
  if (corrected == null) return until == null ? "no steady state has followed yet" : "the next steady state does not show it";
  const how = corrected ? "at equal prices and disturbances" : "with whatever prices and disturbances did";
  return `at the next steady state, ${how}${trims.length ? ", and with the trims" : ""}`;
}

function inputTable(move, inputs) {
  const spec = ({ name }) => inputs.find((row) => row.name === name);
  const shown = (row, value) => setpoint(spec(row), value);
  const range = ([low, high], row) => (low === high ? "held" : `${shown(row, low)} to ${shown(row, high)}`);
  const columns = [
    ["Input", "lead", (row) => row.name],
    ["From", "number", (row) => (row.from == null && row.to == null ? "out of service" : toldApart(spec(row), row.from, row.to)[0])],
    ["To", "number strong", (row) => (row.to != null ? toldApart(spec(row), row.from, row.to)[1] : row.from == null ? null : "stays")],
    ["Unit", "tight", (row) => spec(row)?.unit],
    ["Allowed", "number", (row) => row.range && range(row.range, row)],
    ["Read back", "tight", (row) => row.result && (row.result === "applied" ? row.result : `▲ ${row.result}: ${shown(row, row.read_back)}`)],
  ];
  return table(columns, move.inputs);
}

function constraintTable({ constraints }) {
  const state = (row) => (!row.enabled ? "not in force" : row.given_up ? "▲ given up" : row.margin < 0 && row.sense !== "=" ? "▲ violated" : null);
  const columns = [
    ["Constraint", "lead", (row) => row.name],
    ["Value", "number strong", (row) => nearTheLimit(row.value, row)],
    ["Limit", "number", (row) => (row.limit == null ? NONE : `${row.sense} ${nearTheLimit(row.limit, row)}`)],
    ["Margin", "number", (row) => signed(row.margin, 3)],
    ["Expected after", "number", (row) => signed(row.expected_margin, 3)],
    ["Back-off", "number", (row) => (row.back_off ? number(row.back_off, 2) : NONE)],
    ["Shadow price", "number", (row) => (row.shadow_price ? number(row.shadow_price, 3) : NONE)],
    ["State", "tight", state],
  ];
  return table(columns, constraints, { classOf: (row) => (state(row)?.[0] === "▲" ? "warning" : null) });
}

function holds({ holds: all, has_limits: complete }) {
  const effect = ({ input, low, high }) => {
    const ends = [low != null && `at least ${number(low)}`, high != null && `at most ${number(high)}`].filter(Boolean);
    return input ? `${input} ${ends.join(" and ") || "stays"}` : "Nothing moves";
  };
  const items = all.map((hold) => element("li", {}, `${effect(hold)}, as ${hold.why}.`));
  return [items.length > 0 && element("ul", {}, ...items), complete ? !items.length && note("None") : note("The journal does not have all limits and holds of this move.")];
}

function conditions({ conditions: values, grade, out_of_service: idle }) {
  const words = [grade && `grade ${grade}`, ...Object.entries(values).map(([name, value]) => `${name} = ${number(value, 5)}`), ...idle.map((name) => `${name} out of service`)];
  return words.some(Boolean) && part("Disturbances and prices", element("p", {}, words.filter(Boolean).join(", ")));
}

function trimTable({ trims }, inputs) {
  const columns = [
    ["Time", "tight lead", (trim) => clock(trim.time)],
    ["From → to", "prose", (trim) => changesOf(trim.changes, inputs, Infinity)],
    ["Why", "prose", (trim) => trim.reason],
    ["Result", "", (trim) => trim.fate],
  ];
  return table(columns, trims, { keyOf: (trim) => trim.time });
}
