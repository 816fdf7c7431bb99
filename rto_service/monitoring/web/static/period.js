// The lower half of the page: the figures, trends, moves and events of the period that the address names.
import { go, linkTo, ofPeriod, view } from "./address.js";
import { Refusal, get } from "./api.js";
import { drawObjective, drawTrend } from "./charts.js";
import { $, element, fill, fillTable, tile } from "./dom.js";
import { counted, percent, uncertain } from "./format.js";
import { chosenGroup } from "./groups.js";
import { showEarnings } from "./money.js";
import { showEvents, showMoves } from "./moves.js";
import { onZoom } from "./pointer.js";
import { clock, fromTheWall, iso, onTheWall, seconds, zone } from "./time.js";

const LIMIT = ":limit";
const VALUE = ":value";
const MOST_LIMITS = 4; // on one plot
let shown = null;
let asked = 0;
let isTyped = false; // dates that have yet to be shown

// A plot is redrawn about when time has moved it on by a pixel or two.
export const periodPause = () => (shown ? Math.min(30000, Math.max(2000, 2 * (shown.period.until - shown.period.since))) : 500);

const between = (since, until) => ofPeriod({ from: iso(Math.floor(since)), to: iso(Math.ceil(until)) });

// A variable with the limits that name it alone, or the two sides of any other constraint.
function plotsOf({ inputs, disturbances, outputs, constraints }) {
  const limitsOf = (name) => constraints.filter(({ variable }) => variable === name).slice(0, MOST_LIMITS);
  const variables = [...inputs, ...disturbances, ...outputs].map((row) => ({ ...row, signal: row.name, limits: limitsOf(row.name) }));
  const sums = constraints.filter(({ variable }) => !variable).map((row) => ({ ...row, signal: row.name + VALUE, limits: [row] }));
  return [...variables, ...sums].map((plot) => ({ ...plot, limits: plot.limits.map(({ name }) => ({ name, signal: name + LIMIT })) }));
}

function question(plots) {
  const { from, to, period } = view();
  const ends = Object.entries({ since: from && seconds(from), until: to && seconds(to), seconds: from ? null : period });
  const signals = plots.flatMap((plot) => [plot, ...plot.limits]).map(({ signal }) => ["signal", signal]);
  return [...ends.filter(([, value]) => value != null), ...signals];
}

// The lists follow the trends, since only their answer tells when a period like "the last hour" began.
async function ask(plots) {
  const period = await get("api/period", question(plots));
  const page = (key) => get(`api/${key}`, { since: period.since, until: view()[key] > period.since ? view()[key] : period.until });
  const [moves, events] = await Promise.all([page("moves"), page("events")]);
  return { plots, period, moves, events };
}

export async function refreshPeriod(found) {
  const turn = ++asked;
  const plots = chosenGroup($("signals"), "signals", plotsOf(found), ({ name }) => name);
  const answer = await ask(plots).catch((error) => error);
  if (turn !== asked) return;
  if (answer instanceof Error) {
    const cause = answer instanceof Refusal ? answer.message : "The service does not answer.";
    return fill($("period-trouble"), `▲ ${cause}${shown ? " The last period that could be read is still shown." : ""}`);
  }
  shown = answer;
  fill($("period-trouble"));
  showPeriod(found);
}

export function showPeriod(found) {
  if (!shown) return;
  const { plots, period, moves, events } = shown;
  showChoice(period);
  showFigures(period, found);
  showEarnings(period, found);
  showUse(period);
  fill($("objective-unit"), [found.objective.sense, found.objective.unit].filter(Boolean).join(", "));
  drawObjective($("objective-chart"), period, found.objective.unit);
  const caption = ({ name, unit }) => element("div", {}, `${name} `, element("span", { class: "quiet" }, unit));
  fill($("trends"), ...plots.map((plot) => element("div", {}, caption(plot), element("div", { class: "chart" }))));
  $("trends").querySelectorAll(".chart").forEach((holder, index) => drawTrend(holder, period, plots[index]));
  showMoves(moves, found);
  showEvents(events);
}

function showChoice({ since, until }) {
  const { from, period = "" } = view();
  const length = until - since;
  if (document.activeElement !== $("period")) $("period").value = from ? "dates" : period;
  // Dates that are being typed are left alone.
  if (!isTyped && !$("dates").contains(document.activeElement)) [$("from").value, $("to").value] = [since, until].map(onTheWall);
  fill($("dates-zone"), [...new Set([since, until].map(zone))].join(" to "));
  fill($("period-span"), `${clock(since)} to ${clock(until)}`);
  $("earlier").href = linkTo(between(since - length, since));
  $("later").href = linkTo(between(until, until + length));
  $("wider").href = linkTo(between(since - length, Math.max(until, Math.min(until + length, Date.now() / 1000))));
  $("fixed").href = linkTo({ ...between(since, until), moves: view().moves, events: view().events });
  $("later").hidden = !from;
  $("fixed").hidden = Boolean(from);
}

function showFigures({ performance: figures }, { objective: { unit } }) {
  const known = (value, text) => (value == null ? null : text);
  const exact = figures.exact ? "in this period" : "roughly: an earlier release kept only hours";
  fill(
    $("period-figures"),
    tile("mean-benefit", "Measured benefit, mean", known(figures.mean_benefit, uncertain(figures.mean_benefit, figures.mean_benefit_uncertainty)), unit, exact),
    tile("earned", "Earned", known(figures.earned, uncertain(figures.earned, figures.earned_uncertainty)), figures.money, exact),
    tile("service", "Service factor", percent(figures.service_factor), "", counted(figures.interventions, "operator intervention")),
    tile("effective", "Effective service factor", percent(figures.effective_service_factor), "", "without stalls and stops"),
    tile("moves", "Moves", String(figures.moves), "", `and ${counted(figures.trims, "trim")} between them`),
  );
}

function showUse({ performance: { input_use: use } }) {
  const rows = Object.entries(use).filter(([, share]) => share < 0.9995).sort((a, b) => a[1] - b[1]);
  $("use").hidden = !rows.length;
  fillTable($("use"), [["Held at times", "lead", ([name]) => name], ["In use", "number", ([, share]) => percent(share)]], rows);
}

$("period").addEventListener("change", ({ target: { value } }) =>
  go(value === "dates" && shown ? between(shown.period.since, shown.period.until) : ofPeriod({ period: value })),
);
$("dates").addEventListener("submit", (event) => {
  event.preventDefault();
  go(between(fromTheWall($("from").value), fromTheWall($("to").value)));
  document.activeElement.blur();
});
$("dates").addEventListener("input", () => (isTyped = true));
addEventListener("hashchange", () => (isTyped = false));
onZoom((since, until) => go(between(since, until)));
