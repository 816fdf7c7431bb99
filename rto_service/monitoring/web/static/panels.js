// What each part of the page shows, from /api/status, /api/history and /api/curves.
import { drawBand, drawObjective, drawTrend, rangeBar } from "./charts.js";
import { NONE, clock, duration, element, fillTable, number, percent, sentence, signed, uncertain } from "./format.js";
import { showGrade, showLineUp } from "./machines.js";
import { showMoney } from "./money.js";

const MODES = { off: "Off", advisory: "Advisory", "closed-loop": "Closed loop" };
const SIGNS = { alarm: "◆ Alarm", warning: "▲ Warning", info: "" };
const RULE_WIDTH = 44;
const $ = (id) => document.getElementById(id);
const setpoint = (row, value) => number(value, 4, row.max - row.min);

export function showHeader({ mode, style, status, reason, alarms }) {
  Object.assign($("mode"), { textContent: mode, className: style });
  if ($("status").textContent !== status) $("status").textContent = status;
  $("mode-reason").textContent = reason;
  const items = Object.keys(SIGNS).flatMap((level) => alarms.filter((alarm) => alarm.level === level));
  const fresh = items.map(({ level, text }) => element("li", { class: level }, element("b", {}, SIGNS[level] && `${SIGNS[level]}: `), text));
  if (fresh.map((item) => item.textContent).join("") !== $("alarms").textContent) $("alarms").replaceChildren(...fresh);
}

export function showLive(found) {
  document.title = `${found.name}: ${MODES[found.mode]}`;
  $("name").textContent = found.name;
  $("updated").textContent = `Live, ${clock(found.time)}`;
  const starting = !found.link && !found.alarms.length;
  showHeader({
    mode: found.link ? MODES[found.mode] : starting ? "Starting" : "No link",
    style: found.link || starting ? found.mode : "alarm",
    status: found.status,
    reason: found.link ? sentence(found.mode_reason) : "Nothing is moved until the plant can be read.",
    // The line-up shows the machines that stand still, and fifty notices of that would hide an alarm.
    alarms: found.alarms.filter(({ kind }) => kind !== "out-of-service" || found.machines.some(({ running, switchable }) => !running && !switchable)),
  });
}

export function showPanels(found) {
  showAdvice(found);
  showGrade(found);
  showLineUp(found);
  showFigures(found, Boolean(found.advice) && found.advice.state !== "lapsed");
  showInputs(found);
  showConstraints(found);
  showMeasurements(found);
  showMoney(found);
  $("objective-unit").textContent = [found.objective.sense, found.objective.unit].filter(Boolean).join(", ");
  $("estimator").textContent = `${found.estimator} estimator`;
}

// Advice that has lapsed shows its cause and no number, so that nobody can follow it.
function showAdvice({ mode, advice, inputs }) {
  const state = mode === "advisory" ? advice?.state : null;
  $("advice").hidden = !state || state === "lapsed";
  $("lapsed").hidden = state !== "lapsed";
  const age = advice?.age == null ? "" : `from the steady state ${duration(advice.age)} ago`;
  if (state === "lapsed") $("lapsed-cause").textContent = `The advice ${age} has lapsed, as ${advice.cause}.`;
  if ($("advice").hidden) return;
  const changes = inputs.filter((row) => row.proposal != null && setpoint(row, row.proposal) !== setpoint(row, row.value));
  const chip = (row) =>
    element("div", {}, `${row.name}: ${setpoint(row, row.value)} → `, element("b", {}, setpoint(row, row.proposal)), ` ${row.unit}`);
  const words = state === "done" ? "Done: the setpoints are as advised" : changes.length ? null : "Keep the present setpoints";
  $("advice").dataset.state = advice.state;
  $("advice-list").replaceChildren(...(words ? [element("div", {}, words)] : changes.map(chip)));
  $("advice-list").className = changes.length > 8 && !words ? "many" : "";
  $("advice-age").textContent = age;
  $("advice-reason").textContent = advice.reason;
}

function showFigures({ objective, benefit, performance, iteration, unit_stopped: stopped, grade }, current) {
  const tile = (id, title, value, unit, note) =>
    element(
      "div",
      { class: "figure", id },
      title,
      element("b", {}, value, value === NONE ? null : element("small", {}, ` ${unit}`)),
      element("span", { class: "quiet" }, note),
    );
  const { unit } = objective;
  const proposal = current ? iteration : null;
  const mean = uncertain(performance.mean_benefit, performance.mean_benefit_uncertainty);
  const count = performance.interventions;
  $("figures").replaceChildren(
    tile("objective", "Objective", number(objective.value), unit, iteration ? `steady state at ${clock(iteration.time)}` : "no steady state yet"),
    tile("benefit", "Measured benefit", uncertain(benefit?.value, benefit?.uncertainty), unit, stopped ? "none is counted while the unit is stopped" : `against the ${grade ? "grade's recipe" : "starting setpoints"}`),
    tile("mean-benefit", "Measured benefit, mean", mean, unit, `since ${clock(performance.since)}`),
    tile("earned", "Earned", uncertain(performance.earned, performance.earned_uncertainty), performance.money, "in that time"),
    tile("gain", "Predicted gain", uncertain(proposal?.expected_gain, proposal?.gain_uncertainty), unit, "of the last proposal; not measured"),
    tile("service", "Service factor", percent(performance.service_factor), "", `${count} operator intervention${count === 1 ? "" : "s"}`),
    tile("effective", "Effective service factor", percent(performance.effective_service_factor), "", "without stalls and stops"),
    tile("moves", "Moves", String(performance.moves), "", `and ${performance.trims} trim${performance.trims === 1 ? "" : "s"} between them`),
  );
}

function showInputs({ mode, inputs, machines }) {
  const resting = new Set(machines.filter(({ running, switchable }) => switchable && !running).flatMap(({ members }) => members));
  const abnormal = (row) => Boolean(row.fault || row.held) && !resting.has(row.name);
  const note = (row) => (abnormal(row) ? element("div", {}, `▲ ${sentence(row.fault ? `it ${row.fault}` : `it is held: ${row.held}`)}`) : null);
  const columns = [
    ["Input", "", (row) => element("div", {}, row.name, note(row))],
    ["Now", "number strong", (row) => (resting.has(row.name) ? "stopped" : setpoint(row, row.value))],
    [mode === "advisory" ? "Advice" : "Proposed", "number", (row) => setpoint(row, row.proposal)],
    ["Unit", "tight", (row) => row.unit],
    ["Low", "number quiet", (row) => setpoint(row, row.low)],
    ["", "bar", rangeBar],
    ["High", "tight quiet", (row) => setpoint(row, row.high)],
    ["In use", "number", (row) => percent(row.use)],
  ];
  const rows = inputs.length > 10 ? [...inputs].sort((a, b) => abnormal(b) - abnormal(a)) : inputs;
  $("input-count").textContent = inputs.length > 10 ? `${inputs.length} in all: scroll for more` : "";
  fillTable($("inputs"), columns, rows, "", (row) => (abnormal(row) ? "warning" : resting.has(row.name) ? "quiet" : null));
}

function showConstraints({ constraints, objective }) {
  $("constraint-part").hidden = !constraints.length;
  const price = ({ shadow_price: value, unit }) => (value ? `${number(value, 3)} ${objective.unit}${unit && ` per ${unit}`}` : number(value));
  const ranked = new Set(constraints.map(({ rank }) => rank)).size > 1;
  const columns = [
    ["Constraint", "", (row) => row.name],
    ...(ranked ? [["Rank", "number", (row) => row.rank]] : []),
    ["Limit", "", (row) => element("span", { title: row.expression }, shortRule(row.expression))],
    ["Margin", "number strong", (row) => `${number(row.margin, 3)} ${row.margin == null ? "" : row.unit}`],
    ["Shadow price", "number", price],
    ["", "tight", stateOf],
  ];
  fillTable($("constraints"), columns, constraints, "", (row) => (stateOf(row)[0] === "▲" ? "warning" : null));
}

// A long sum loses its middle, since the limit stands at the end.
function shortRule(expression) {
  const rule = expression.trim().replace(/\s+/g, " ").replace("<=", "≤").replace(">=", "≥").replace("==", "=");
  return rule.length > RULE_WIDTH ? `${rule.slice(0, RULE_WIDTH / 2 - 2)} … ${rule.slice(1 - RULE_WIDTH / 2)}` : rule;
}

function stateOf({ enabled, given_up: givenUp, margin, equality, shadow_price: price }) {
  if (!enabled) return "not in force";
  if (givenUp) return "▲ given up";
  if (margin == null) return "";
  if (equality) return "held";
  return margin < 0 ? "▲ violated" : price ? "limiting" : "free";
}

export function showCurves({ inputs, constraints, objective }, time, curves) {
  $("learnt-age").textContent = `as of ${clock(time)}`;
  $("net").hidden = !constraints.some(({ equality, enabled }) => equality && enabled);
  const unitOf = (rows, name) => rows.find((row) => row.name === name)?.unit;
  const label = (...words) => words.filter(Boolean).join(", ");
  const cards = curves.map((curve) => {
    const margins = Object.entries(curve.limits).map(([name, band]) => [label(`margin of ${name}`, unitOf(constraints, name)), band, "chart margin"]);
    const plots = [[label("change of the objective", objective.unit), curve.objective, "chart"], ...margins];
    return { curve, plots: plots.map(([text, band, style]) => ({ text, band, holder: element("div", { class: style }) })) };
  });
  const card = ({ curve, plots }) =>
    element(
      "div",
      {},
      element("b", {}, label(curve.input, unitOf(inputs, curve.input))),
      ...plots.flatMap(({ text, holder }) => [element("div", { class: "quiet" }, text), holder]),
    );
  $("curves").replaceChildren(...cards.map(card));
  for (const { curve, plots } of cards) for (const { text, band, holder } of plots) drawBand(holder, curve, band, `${curve.input}: ${text}`);
}

function remarkOn({ name, fault, result_age: age }, suspects) {
  const suspect = suspects.find((one) => one.name === name);
  if (fault) return `▲ ${sentence(`it ${fault}`)}`;
  if (suspect) return `▲ ${suspect.group.length > 1 ? "It may be off" : "It is off"} by ${signed(suspect.bias, 3)}.`;
  return age == null ? "" : `Its last result was ${duration(age)} old.`;
}

function showMeasurements({ outputs, disturbances, prices, signals, suspects }) {
  const abnormal = (row) => remarkOn(row, suspects)[0] === "▲";
  const balanced = [...outputs, ...disturbances].some((row) => row.reconciled != null);
  const value = (key) => (row) => number(row[key], 4, row.observed ?? row[key]);
  const columns = [
    ["Name", "", (row) => element("div", {}, row.name, element("div", { class: abnormal(row) ? null : "quiet" }, remarkOn(row, suspects)))],
    ["Now", "number", value("value")],
    ["Last steady", "number strong", value("observed")],
    ...(balanced ? [["Reconciled", "number", value("reconciled")]] : []),
    ["Model", "number", value("model")],
    ["Gap", "number", (row) => (row.model == null || row.observed == null ? NONE : signed(row.observed - row.model, 4, row.observed))],
    ["Unit", "tight", (row) => row.unit],
  ];
  const rows = [...outputs, ...disturbances, ...[...prices, ...signals].filter((row) => row.fault)];
  rows.sort((a, b) => abnormal(b) - abnormal(a));
  fillTable($("outputs"), columns, rows.slice(0, 300), "", (row) => (abnormal(row) ? "warning" : null));
}

export function showHistory(found, period, signals) {
  drawObjective($("objective-chart"), period);
  const holders = signals.map(() => element("div", { class: "chart" }));
  const caption = ({ name, unit }) => element("div", {}, `${name} `, element("span", { class: "quiet" }, unit));
  $("trends").replaceChildren(...signals.map((row, index) => element("div", {}, caption(row), holders[index])));
  signals.forEach(({ name }, index) => drawTrend(holders[index], period, name));

  const events = [
    ["Time", "tight", (event) => clock(event.time)],
    ["", "tight", (event) => SIGNS[event.level]],
    ["Event", "", (event) => event.text],
  ];
  fillTable($("events"), events, period.events, "None in this period", (event) => (event.level === "info" ? null : event.level));
  const iterations = [
    ["No.", "number", (row) => (row.count > 1 ? `${row.first.iteration} to ${row.iteration}` : row.iteration)],
    ["Time", "tight", (row) => (row.count > 1 ? `${clock(row.first.time)} to ${clock(row.time)}` : clock(row.time))],
    ["Objective", "number", (row) => number(row.objective)],
    ["Proposal", "", (row) => changesOf(row, found.inputs)],
    ["Why", "", (row) => row.proposal.reason],
    ["Result", "tight", resultOf],
  ];
  fillTable($("iterations"), iterations, period.folded, "None in this period", (row) => (resultOf(row)[0] === "▲" ? "warning" : null));
}

function changesOf({ inputs: observed, proposal }, inputs) {
  const moved = inputs.filter(({ name }) => proposal.inputs[name] !== observed[name]);
  const shown = moved.slice(0, 3).map((row) => `${row.name} ${setpoint(row, proposal.inputs[row.name])} ${row.unit}`.trim().replaceAll(" ", "\u00a0"));
  return moved.length ? shown.join(", ") + (moved.length > 3 ? ` and ${moved.length - 3} more` : "") : "stay";
}

// The writes of an iteration are all those made before the next, and so include any way back.
function resultOf({ mode, inputs, proposal, writes }) {
  const made = (errand) => writes.some((one) => one.errand === errand && !one.withheld);
  const write = writes.find(({ errand = "proposal" }) => errand === "proposal");
  if (made("take-back")) return "▲ taken back";
  if (made("relief")) return "▲ then a relief move";
  if (made("retreat")) return "▲ then a retreat";
  if (!["optimal", "infeasible"].includes(proposal.outcome)) return `▲ ${proposal.outcome}`;
  if (Object.keys(inputs).every((name) => proposal.inputs[name] === inputs[name])) return "";
  if (!write || write.withheld) return mode === "closed-loop" ? "not written" : "advised";
  const results = Object.values(write.results).map(({ result }) => result);
  const wrong = results.find((result) => result !== "applied");
  return wrong ? `▲ ${wrong}` : results.length ? "applied" : "sent";
}
