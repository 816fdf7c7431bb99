// The tables of constraints, inputs and measurements.
import { rangeBar } from "./charts.js";
import { $, element, fill, fillTable } from "./dom.js";
import { NONE, duration, number, sentence, setpoint, signed } from "./format.js";
import { clock } from "./time.js";

const RULE_WIDTH = 44;
const ARROWS = { rising: "↑ ", falling: "↓ " };
const keyOf = (row) => row.name;
const named = (name, note, style = "quiet") => element("div", {}, name, note && element("div", { class: style }, note));

export function showInputs({ mode, inputs, machines }) {
  const resting = new Set(machines.filter(({ running, switchable }) => switchable && !running).flatMap(({ members }) => members));
  const abnormal = (row) => Boolean(row.fault || row.held) && !resting.has(row.name);
  const note = (row) => abnormal(row) && `▲ ${sentence(row.fault ? `it ${row.fault}` : `it is held: ${row.held}`)}`;
  const columns = [
    ["Input", "lead", (row) => named(row.name, note(row), null)],
    ["Now", "number strong", (row) => (resting.has(row.name) ? "stopped" : setpoint(row, row.value))],
    [mode === "advisory" ? "Advice" : "Proposed", "number", (row) => setpoint(row, row.proposal)],
    ["Unit", "tight", (row) => row.unit],
    ["Low", "number quiet", (row) => setpoint(row, row.low)],
    ["", "bar", rangeBar],
    ["High", "tight quiet", (row) => setpoint(row, row.high)],
  ];
  const rows = inputs.length > 10 ? [...inputs].sort((a, b) => abnormal(b) - abnormal(a)) : inputs;
  fill($("input-count"), inputs.length > 10 && `${inputs.length} in all: scroll for more`);
  fillTable($("inputs"), columns, rows, { keyOf, classOf: (row) => (abnormal(row) ? "warning" : resting.has(row.name) ? "quiet" : null) });
}

// As many decimals as tell the value from its limit.
export function nearTheLimit(value, { limit, back_off: backOff, value: now }) {
  const size = Math.max(Math.abs(limit), Math.abs(now));
  return number(value, 4, Math.min(size, Math.max(100 * backOff || size, size / 10)));
}

export function showConstraints({ constraints, objective }, isCurrent) {
  $("constraint-part").hidden = !constraints.length;
  const price = ({ shadow_price: value, unit }) => (isCurrent && value ? `${number(value, 3)} ${objective.unit}${unit && ` per ${unit}`}` : NONE);
  const abnormal = ({ state }) => ["violated", "given up"].includes(state);
  const ranked = new Set(constraints.map(({ rank }) => rank)).size > 1;
  const rule = (row) => element("span", { title: row.expression }, shortRule(row.expression), ranked && `, rank ${row.rank}`);
  const columns = [
    ["Constraint", "lead", (row) => element("div", {}, `${row.name} `, element("span", { class: "quiet" }, rule(row)))],
    ["Now", "number strong", (row) => (ARROWS[row.trend] ?? "") + nearTheLimit(row.value, row)],
    ["Heading for", "number", (row) => nearTheLimit(row.heading, row)],
    ["Limit", "number", (row) => (row.limit == null ? NONE : `${row.sense} ${nearTheLimit(row.limit, row)}`)],
    ["Back-off", "number", (row) => (row.back_off ? number(row.back_off, 2) : NONE)],
    ["Unit", "tight", (row) => row.unit],
    ["State", "tight", (row) => row.state && `${abnormal(row) ? "▲ " : ""}${row.state}`],
    ["Shadow price", "number", price],
  ];
  fillTable($("constraints"), columns, constraints, { keyOf, classOf: (row) => (abnormal(row) ? "warning" : null) });
}

// A long sum loses its middle, since the limit stands at the end.
function shortRule(expression) {
  const rule = expression.trim().replace(/\s+/g, " ").replace("<=", "≤").replace(">=", "≥").replace("==", "=");
  return rule.length > RULE_WIDTH ? `${rule.slice(0, RULE_WIDTH / 2 - 2)} … ${rule.slice(1 - RULE_WIDTH / 2)}` : rule;
}

function remarkOn({ name, fault, result_age: age }, suspects) {
  const suspect = suspects.find((one) => one.name === name);
  const result = age == null ? "" : `Its last result was sampled ${duration(age)} ago.`;
  if (fault) return `▲ ${sentence(`it ${fault}`)} ${result}`;
  if (suspect) return `▲ ${suspect.group.length > 1 ? "It may be off" : "It is off"} by ${signed(suspect.bias, 3)}.`;
  return result;
}

export function showMeasurements({ outputs, disturbances, prices, signals, suspects, iteration }) {
  const abnormal = (row) => remarkOn(row, suspects)[0] === "▲";
  const balanced = [...outputs, ...disturbances].some((row) => row.reconciled != null);
  const value = (key) => (row) => number(row[key], 4, row.observed ?? row[key]);
  const columns = [
    ["Name", "lead", (row) => named(row.name, remarkOn(row, suspects), abnormal(row) ? null : "quiet")],
    ["Now", "number strong", value("value")],
    ["Last steady", "number", value("observed")],
    ...(balanced ? [["Reconciled", "number", value("reconciled")]] : []),
    ["Model", "number", value("model")],
    ["Gap", "number", (row) => (row.model == null || row.observed == null ? NONE : signed(row.observed - row.model, 4, row.observed))],
    ["Unit", "tight", (row) => row.unit],
  ];
  const rows = [...outputs, ...disturbances, ...[...prices, ...signals].filter((row) => row.fault)];
  rows.sort((a, b) => abnormal(b) - abnormal(a));
  fill($("steady-time"), iteration && iteration.validity !== "lapsed" && `last steady at ${clock(iteration.time)}`);
  fillTable($("outputs"), columns, rows, { keyOf, classOf: (row) => (abnormal(row) ? "warning" : null) });
}
