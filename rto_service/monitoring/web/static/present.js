// The upper half of the page: how things stand now, from /api/status. That also says whether each figure still holds.
import { linkTo } from "./address.js";
import { $, element, fill, tile } from "./dom.js";
import { NONE, duration, number, setpoint, uncertain } from "./format.js";
import { showGrade, showLineUp } from "./machines.js";
import { showHeldBack, showTrial } from "./money.js";
import { changesOf, fateOf, gainsOf } from "./moves.js";
import { clock } from "./time.js";
import { showConstraints, showInputs, showMeasurements } from "./variables.js";

const isCurrent = (figure) => figure?.validity === "current";

export function showPresent(found) {
  showAdvice(found);
  showLastMove(found);
  showGrade(found);
  showLineUp(found);
  showFigures(found);
  showConstraints(found, isCurrent(found.iteration));
  showInputs(found);
  showMeasurements(found);
  showHeldBack(found, isCurrent(found.benefit));
  showTrial(found);
}

// What is left of the last answer when the daemon is silent.
export function asLastKnown(found) {
  const cause = "contact with the service is lost";
  const doubted = (figure) => (isCurrent(figure) ? { ...figure, validity: "last-known", cause } : figure);
  const nothing = { value: null, proposal: null, result_age: null, limit: null, heading: null, trend: null, state: null };
  const blank = (group) => [group, found[group].map((row) => ({ ...row, ...nothing }))];
  return {
    ...found,
    ...Object.fromEntries(["inputs", "outputs", "disturbances", "constraints"].map(blank)),
    link: false,
    iteration: doubted(found.iteration),
    benefit: doubted(found.benefit),
    advice: found.advice && { ...found.advice, state: "lapsed", age: null, cause },
  };
}

// Advice that has lapsed shows its cause and no number, so that nobody can follow it.
function showAdvice({ mode, advice, inputs }) {
  const state = mode === "advisory" ? advice?.state : null;
  $("advice").hidden = !state || state === "lapsed";
  $("lapsed").hidden = state !== "lapsed";
  const age = advice?.age == null ? "" : `from the steady state ${duration(advice.age)} ago`;
  if (state === "lapsed") fill($("lapsed-cause"), `The advice ${age} has lapsed, as ${advice.cause}.`);
  if ($("advice").hidden) return;
  const changes = inputs.filter((row) => row.proposal != null && setpoint(row, row.proposal) !== setpoint(row, row.value));
  const chip = (row) =>
    element("div", {}, `${row.name}: ${setpoint(row, row.value)} → `, element("b", {}, setpoint(row, row.proposal)), ` ${row.unit}`);
  const words = state === "done" ? "Done: the setpoints are as advised" : changes.length ? null : "Keep the present setpoints";
  $("advice").dataset.state = advice.state;
  fill($("advice-list"), ...(words ? [element("div", {}, words)] : changes.map(chip)));
  $("advice-list").className = changes.length > 8 && !words ? "many" : "";
  fill($("advice-age"), age);
  fill($("advice-reason"), advice.reason);
}

function showLastMove({ mode, last_move: move, last_trim: trim, iteration, inputs, objective }) {
  $("last-move").hidden = mode !== "closed-loop" || !(move || trim || iteration);
  const link = move && element("a", { href: linkTo({ move: move.id, first: null }) }, "Open");
  fill($("last-move-time"), move && `${clock(move.time)}, `, move && fateOf(move), " ", link);
  fill($("last-move-changes"), move ? changesOf(move.changes, inputs, 6) : "None yet");
  const { found } = gainsOf(move ?? {});
  fill($("last-move-reason"), move?.reason, found !== NONE && ` Gain found: ${found} ${objective.unit}`.trimEnd() + ".");
  const isLater = (one) => one && (!move || one.time > move.time);
  fill(
    $("since-the-move"),
    isLater(iteration) && element("div", {}, `${clock(iteration.time)}: ${iteration.reason}`),
    isLater(trim) && element("div", {}, `${clock(trim.time)}: ${trim.reason} ${changesOf(trim.changes, inputs, 3)}`),
  );
}

// A figure is bold only while it holds. One that is only the last known goes into the note, with its time.
function dated(id, title, text, unit, figure, note) {
  if (figure?.validity === "lapsed") return tile(id, title, null, unit, `none, as ${figure.cause}`);
  if (!figure || text === NONE) return tile(id, title, null, unit, "none yet");
  if (isCurrent(figure)) return tile(id, title, text, unit, `${note} at ${clock(figure.time)}`);
  return tile(id, title, null, unit, `last known: ${text} ${unit} at ${clock(figure.time)}; ${figure.cause}`);
}

function showFigures({ objective: { value, unit }, benefit, iteration, advice, unit_stopped: stopped, grade }) {
  const proposal = advice?.state === "lapsed" ? null : iteration;
  const gain = uncertain(proposal?.expected_gain, proposal?.gain_uncertainty);
  const baseline = `against the ${grade ? "grade's recipe" : "starting setpoints"},`;
  fill(
    $("figures"),
    dated("objective", "Objective", number(value), unit, iteration, "steady state"),
    stopped && !benefit
      ? tile("benefit", "Measured benefit", null, unit, "none is counted while the unit is stopped")
      : dated("benefit", "Measured benefit", uncertain(benefit?.value, benefit?.uncertainty), unit, benefit ?? iteration, baseline),
    proposal ? dated("gain", "Predicted gain", gain, unit, proposal, "of the proposal") : tile("gain", "Predicted gain", null, unit, "no proposal stands"),
  );
}
