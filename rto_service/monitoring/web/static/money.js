// What holds the profit back, what has been earned, and what a trial has measured.
import { NONE, element, fillTable, number, uncertain } from "./format.js";

const $ = (id) => document.getElementById(id);
const about = (value, unit) => `about ${number(Number(value.toPrecision(2)), 2)} ${unit}`;
const withUnit = (value, deviation, unit) => (value == null ? NONE : `${uncertain(value, deviation)} ${unit}`);

export function showMoney(found) {
  showHeldBack(found);
  showEarnings(found);
  showTrial(found);
}

function showHeldBack({ held_back_by: now, performance: { lost, money }, objective: { unit } }) {
  const present = [
    ["Now", "", (row) => element("span", {}, `${row.text}: `, element("b", {}, about(row.gain, unit)))],
    ["Shadow price", "number", (row) => number(row.shadow_price, 3)],
    ["Would go to", "number", (row) => number(row.eased_to)],
  ];
  fillTable($("held-back"), present, now, "No bound, hold or back-off is known to cost anything");
  const past = [
    ["Lost opportunity so far", "", (row) => row.text],
    ["In all", "number", (row) => about(row.lost, money)],
  ];
  $("lost").hidden = !lost.length;
  fillTable($("lost"), past, lost, "");
}

function showEarnings({ days, performance: { by_grade: grades, money }, objective: { unit } }) {
  const columns = (heading, key) => [
    [heading, "", (row) => row[key]],
    ["Earned", "number strong", (row) => withUnit(row.earned, row.earned_uncertainty, money)],
    ["Mean", "number", (row) => withUnit(row.mean_benefit, row.mean_benefit_uncertainty, unit)],
    ["Hours", "number", (row) => row.hours_counted.toFixed(1)],
  ];
  fillTable($("days"), columns("Day, UTC", "day"), days, "Nothing in the last week");
  $("grades").hidden = !grades.length;
  fillTable($("grades"), columns("Grade, so far", "grade"), grades, "");
}

function showTrial({ performance: { trial, money }, objective: { unit } }) {
  $("trial").hidden = !trial;
  if (!trial) return;
  const [low, high] = trial.interval ?? [];
  const measured = trial.interval ? `${withUnit(trial.difference, (high - low) / 4, unit)}, with 95 % confidence` : "nothing yet";
  const estimate = withUnit(trial.estimate, trial.estimate_uncertainty, unit);
  const cost = trial.cost == null ? "" : ` It has cost ${about(trial.cost, money)}.`;
  $("trial-result").replaceChildren(
    "Measured: ",
    element("b", {}, measured),
    `. Estimated: ${estimate}. Blocks: ${trial.optimised_blocks} optimised and ${trial.baseline_blocks} at the baseline.${cost}`,
  );
}
