// What has been learnt, along each input, from /api/curves.
import { get } from "./api.js";
import { drawBand } from "./charts.js";
import { $, element, fill } from "./dom.js";
import { chosenGroup } from "./groups.js";
import { clock } from "./time.js";

let learnt = null;
let drawn = null;
const label = (...words) => words.filter(Boolean).join(", ");
const byName = (rows, name) => rows.find((row) => row.name === name);

export async function refreshCurves(found) {
  learnt = (await get("api/curves").catch(() => null)) ?? learnt;
  showCurves(found);
}

export function showCurves({ inputs, constraints, objective, iteration }) {
  $("learnt").hidden = !learnt?.inputs.length;
  if ($("learnt").hidden) return;
  fill($("learnt-age"), `as of ${clock(learnt.time)}`, iteration?.validity === "lapsed" && `, and ${iteration.cause}`);
  $("net").hidden = !constraints.some(({ equality, enabled }) => equality && enabled);
  const cards = chosenGroup($("curve-inputs"), "curves", learnt.inputs, ({ input }) => input).map((curve) => {
    const margins = Object.entries(curve.limits).map(([name, band]) => [label(`margin of ${name}`, byName(constraints, name)?.unit), band, "chart margin"]);
    return { curve, input: byName(inputs, curve.input), plots: [[label("change of the objective", objective.unit), curve.objective, "chart"], ...margins] };
  });
  const state = JSON.stringify([learnt.time, innerWidth, cards.map(({ curve, input }) => [curve.input, input?.value])]);
  if (state === drawn) return;
  drawn = state;
  const card = ({ curve, input, plots }) =>
    element(
      "div",
      {},
      element("b", {}, label(curve.input, input?.unit)),
      ...plots.flatMap(([text, , style]) => [element("div", { class: "quiet" }, text), element("div", { class: style })]),
    );
  fill($("curves"), ...cards.map(card));
  const holders = [...$("curves").querySelectorAll(".chart")];
  for (const { curve, input, plots } of cards) {
    for (const [text, band] of plots) drawBand(holders.shift(), curve, band, input?.value, `${curve.input}: ${text}`);
  }
}
