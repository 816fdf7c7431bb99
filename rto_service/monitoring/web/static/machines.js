// The line-up and the grade.
import { $, element, fill } from "./dom.js";
import { duration } from "./format.js";

const SIGNS = { running: "●", starting: "◐", stopping: "◑", stopped: "○", unavailable: "✕" };

export function showGrade({ grade, link }) {
  $("grade").hidden = !(grade && link);
  if (grade) fill($("grade"), grade.name === null ? "Grade unknown" : `${grade.changing ? "Changing to" : "Grade"} ${grade.name}`);
}

export function showLineUp({ machines, line_up_advice: advice, link }) {
  $("line-up").hidden = !(link && machines.length);
  fill($("line-up-count"), `${machines.filter(({ running }) => running).length} of ${machines.length} running`);
  const lapsed = advice?.state === "lapsed" ? `The last advice has lapsed, as ${advice.cause}.` : "";
  fill($("line-up-advice"), advice?.text ?? lapsed);
  $("line-up-advice").className = advice?.text ? "current" : "quiet";
  fill($("machines"), ...machines.map(card));
}

function card({ name, state, seconds, free_in: freeIn, running, left_out: leftOut }) {
  const age = seconds === null || !["running", "stopped"].includes(state) ? "" : ` for ${duration(seconds)}`;
  const lock = !freeIn ? "" : leftOut ? `◆ left out for ${duration(freeIn)}` : `may ${running ? "stop" : "start"} in ${duration(freeIn)}`;
  return element(
    "div",
    { class: leftOut ? "alarm" : running ? "on" : null },
    element("b", {}, `${SIGNS[state]} ${name}`),
    element("div", {}, state + age),
    element("div", { class: leftOut ? null : "quiet" }, lock),
  );
}
