// What holds the profit back, what has been earned, and what a trial has measured.
import { $, element, fill, fillTable } from "./dom.js";
import { NONE, number, uncertain } from "./format.js";
import { clock } from "./time.js";

const about = (value, unit) => `about ${number(Number(value.toPrecision(2)), 2)} ${unit}`;
const withUnit = (value, deviation, unit) => (value == null ? NONE : `${uncertain(value, deviation)} ${unit}`);

export function showHeldBack({ held_back_by: rows, benefit, objective: { unit } }, isCurrent) {
  const columns = [
    ["Held back by", "lead", (row) => element("span", {}, `${row.text}: `, element("b", {}, about(row.gain, unit)))],
    ["Shadow price", "number", (row) => number(row.shadow_price, 3)],
    ["Would go to", "number", (row) => number(row.eased_to)],
  ];
  const empty = isCurrent ? "No bound, hold or back-off is known to cost anything" : "Not known until the next steady state";
  fill($("held-back-time"), isCurrent && `, at ${clock(benefit.time)}`);
  fillTable($("held-back"), columns, isCurrent ? rows : [], { empty });
}

export function showEarnings({ days, performance: { by_grade: grades, lost, money } }, { objective: { unit } }) {
  const columns = (heading, key) => [
    [heading, "lead", (row) => row[key]],
    ["Earned", "number strong", (row) => withUnit(row.earned, row.earned_uncertainty, money)],
    ["Mean", "number", (row) => withUnit(row.mean_benefit, row.mean_benefit_uncertainty, unit)],
    ["Hours", "number", (row) => row.hours_counted.toFixed(1)],
  ];
  fillTable($("days"), columns("Day, UTC", "day"), days, { empty: "Nothing in this period" });
  $("grades").hidden = !grades.length;
  fillTable($("grades"), columns("Grade", "grade"), grades);
  $("lost").hidden = !lost.length;
  fillTable($("lost"), [["Lost opportunity", "lead", (row) => row.text], ["In all", "number", (row) => about(row.lost, money)]], lost);
}

export function showTrial({ performance: { trial, money }, objective: { unit } }) {
  $("trial").hidden = !trial;
  if (!trial) return;
  const [low, high] = trial.interval ?? [];
  const measured = trial.interval ? `${withUnit(trial.difference, (high - low) / 4, unit)}, with 95 % confidence` : "nothing yet";
  const estimate = withUnit(trial.estimate, trial.estimate_uncertainty, unit);
  const cost = trial.cost == null ? "" : ` It has cost ${about(trial.cost, money)}.`;
  fill(
    $("trial-result"),
    "Measured: ",
    element("b", {}, measured),
    `. Estimated: ${estimate}. Blocks: ${trial.optimised_blocks} optimised and ${trial.baseline_blocks} at the baseline.${cost}`,
  );
}
