// Time plots, curves along an input, and range bars, in SVG.
import { element } from "./dom.js";
import { number } from "./format.js";
import { follow } from "./pointer.js";
import { timeTicks, zone } from "./time.js";

const SHADED = 150; // steady periods: more would run together
const NEAR = 2; // times a signal's own swing: an end of its range that is further off would flatten the trend

function valueTicks(values, count) {
  const known = values.filter((value) => value != null);
  let [low, high] = [Math.min(...known), Math.max(...known)];
  const margin = 0.06 * (high - low) || 0.01 * Math.abs(high) || 1;
  [low, high] = [low - margin, high + margin];
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= (high - low) / count);
  const ticks = [];
  for (let index = 0; index <= count; index++) ticks.push((Math.ceil(low / step) + index) * step);
  return { low, high, step, ticks: ticks.filter((tick) => tick <= high) };
}

function inputTicks({ since, until }, count) {
  const { step, ticks } = valueTicks([since, until], Math.max(3, Math.floor(1.5 * count)));
  return ticks.filter((tick) => since <= tick && tick <= until).map((tick) => [tick, number(tick, 1, 1.01 * step)]);
}

// Clears the holder, draws the axes for `values`, and returns what is needed to draw on them.
function frame(holder, period, values, label, below = () => [], ticksOf = timeTicks) {
  const svg = element("svg", { role: "img", "aria-label": label });
  holder.replaceChildren(svg);
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const [width, height] = [holder.clientWidth, holder.clientHeight];
  if (!values.some((value) => value != null)) {
    svg.append(element("text", { x: "50%", y: "50%", "text-anchor": "middle" }, "Nothing in this period"));
    return null;
  }
  const [left, right, top, bottom] = [4 * rem, width - 0.5 * rem, 0.6 * rem, height - 1.4 * rem];
  const { low, high, step, ticks } = valueTicks(values, Math.max(4, Math.floor(height / (2.5 * rem))));
  const share = (time) => Math.min(1, Math.max(0, (time - period.since) / (period.until - period.since)));
  const timeAt = (place) => period.since + (period.until - period.since) * Math.min(1, Math.max(0, (place - left) / (right - left)));
  const x = (time) => +(left + (right - left) * share(time)).toFixed(1);
  const y = (value) => +(bottom - ((bottom - top) * (value - low)) / (high - low)).toFixed(1);
  const axes = { svg, x, y, timeAt, left, right, top, bottom, low, high, rem };
  svg.append(...below(axes));
  for (const tick of ticks) {
    svg.append(element("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }));
    svg.append(element("text", { x: left - 0.4 * rem, y: y(tick) + 0.3 * rem, "text-anchor": "end" }, number(tick, 1, 1.01 * step)));
  }
  const zones = ticksOf === timeTicks ? [...new Set([period.since, period.until].map(zone))].join("/") : "";
  const taken = 0.55 * rem * zones.length;
  svg.append(element("text", { class: "zone", x: 0, y: height - 0.2 * rem }, zones));
  for (const [time, text] of ticksOf(period, width / (7 * rem))) {
    if (x(time) < width - 1.8 * rem && x(time) > taken + 0.25 * rem * text.length) svg.append(element("text", { x: x(time), y: height - 0.2 * rem, "text-anchor": "middle" }, text));
  }
  return axes;
}

// A line is broken where there is no value.
function line({ x, y }, times, values) {
  const joined = (index) => index > 0 && values[index - 1] != null;
  return times.map((time, index) => (values[index] == null ? "" : `${joined(index) ? "L" : "M"}${x(time)},${y(values[index])}`)).join("");
}

const band = (axes, times, highs, lows) => (times.length ? `${line(axes, [...times, ...[...times].reverse()], [...highs, ...[...lows].reverse()])}Z` : "");

function nearest(times, moment) {
  return times.reduce((best, time, index) => (Math.abs(time - moment) < Math.abs(times[best] - moment) ? index : best), 0);
}

export function drawObjective(holder, period, unit) {
  const { time, value, baseline, baseline_error: error } = period.objective;
  const breaks = [...period.stops, ...period.gaps];
  const runs = [];
  for (const index of time.keys()) {
    if (!index || breaks.some((moment) => time[index - 1] < moment && moment <= time[index])) runs.push([]);
    runs.at(-1).push(index);
  }
  const path = (draw) => runs.map(draw).join("");
  const edge = (indexes, side) => indexes.map((index) => baseline[index] + 2 * side * error[index]);
  const known = (indexes) => indexes.filter((index) => baseline[index] != null);
  const at = (indexes, values = time) => indexes.map((index) => values[index]);
  const below = (axes) => [element("path", { class: "shade", d: path((run) => band(axes, at(known(run)), edge(known(run), 1), edge(known(run), -1))) })];
  const all = known([...time.keys()]);
  const axes = frame(holder, period, [...value, ...edge(all, 1), ...edge(all, -1)], "The objective over time", below);
  if (!axes) return;
  axes.svg.append(element("path", { class: "baseline", d: path((run) => line(axes, at(known(run)), edge(known(run), 0))) }));
  axes.svg.append(element("path", { class: "trace", d: path((run) => line(axes, at(run), at(run, value))) }));
  time.forEach((moment, index) => {
    if (value[index] == null || (time.length > 150 && index < time.length - 1)) return;
    axes.svg.append(element("circle", { class: "solid", cx: axes.x(moment), cy: axes.y(value[index]), r: 0.2 * axes.rem }));
  });
  follow(holder, axes, (moment) => {
    const index = nearest(time, moment);
    return [time[index], `${number(value[index], 5)} ${unit}${baseline[index] == null ? "" : `, baseline ${number(baseline[index], 5)}`}`];
  });
}

// `plot` names its `signal` and those of its `limits`. An input's `min` and `max` are drawn if it comes near them.
export function drawTrend(holder, period, { name, unit, signal, limits, min, max }) {
  const [times, values] = [period.trends.time, period.trends.signals[signal]];
  const read = values.filter((value) => value != null);
  const [low, high] = [Math.min(...read), Math.max(...read)];
  const isNear = (value) => value != null && low - NEAR * (high - low) <= value && value <= high + NEAR * (high - low);
  const ends = Object.entries({ min, max }).filter(([, end]) => isNear(end)).map(([title, end]) => [title, times.map(() => end)]);
  const lines = limits.map((limit) => [limit.name, period.trends.signals[limit.signal]]);
  const shade = ({ x, top, bottom }) =>
    (period.steady.length > SHADED ? [] : period.steady).map(([start, end]) => element("rect", { class: "shade", x: x(start), width: x(end) - x(start), y: top, height: bottom - top }));
  const extent = read.length ? [low, high, ...[...lines, ...ends].flatMap(([, levels]) => levels)] : [];
  const axes = frame(holder, period, extent, `Trend of ${name}`, shade);
  if (!axes) return;
  for (const [title, levels] of [...lines, ...ends]) drawLimit(axes, times, levels, title);
  axes.svg.append(element("path", { class: "trace", d: line(axes, times, values) }));
  const size = 0.22 * axes.rem;
  const marks = period.moves.map((time) => `M${axes.x(time) - size},0h${2 * size}l${-size},${2 * size}Z`);
  axes.svg.append(element("path", { class: "solid moves", d: marks.join("") }));
  axes.svg.append(element("path", { class: "trims", d: period.trims.map((time) => `M${axes.x(time)},0v${size}`).join("") }));
  follow(holder, axes, (moment) => {
    const index = nearest(times, moment);
    const levels = lines.map(([title, levels]) => `, ${title} ${number(levels[index], 5)}`);
    return [times[index], values[index] == null ? "no value" : `${number(values[index], 5)} ${unit}`.trimEnd() + levels.join("")];
  });
}

function drawLimit(axes, times, levels, title) {
  const first = levels.find((level) => level != null);
  if (first == null) return;
  const isAtTheTop = axes.y(first) < axes.top + axes.rem;
  axes.svg.append(element("path", { class: "limit", d: line(axes, times, levels) }));
  axes.svg.append(element("text", { class: "halo", x: axes.left + 0.2 * axes.rem, y: axes.y(first) + (isAtTheTop ? 0.9 : -0.25) * axes.rem }, title));
}

// The dot is the steady state that the curve goes through. The upright line is where the `setpoint` is now.
export function drawBand(holder, { at, now: steady }, { expected, deviation, model }, setpoint, label) {
  const known = [...at.keys()].filter((index) => expected[index] != null && deviation[index] != null);
  const edge = (side) => known.map((index) => expected[index] + 2 * side * deviation[index]);
  const below = (axes) => [element("path", { class: "shade", d: band(axes, known.map((index) => at[index]), edge(1), edge(-1)) })];
  const axes = frame(holder, { since: at[0], until: at.at(-1) }, [0, ...model, ...edge(1), ...edge(-1)], label, below, inputTicks);
  const { svg, x, y, top, bottom, rem } = axes;
  svg.append(element("line", { class: "zero", x1: x(at[0]), x2: x(at.at(-1)), y1: y(0), y2: y(0) }));
  svg.append(element("path", { class: "baseline", d: line(axes, at, model) }));
  svg.append(element("path", { class: "trace", d: line(axes, at, expected) }));
  svg.append(element("circle", { class: "hollow", cx: x(steady), cy: y(expected[at.indexOf(steady)]), r: 0.28 * rem }));
  if (at[0] <= setpoint && setpoint <= at.at(-1) && setpoint != null) svg.append(element("line", { class: "now", x1: x(setpoint), x2: x(setpoint), y1: top, y2: bottom }));
}

export function rangeBar({ min, max, low, high, value, proposal }) {
  const x = (position) => 100 * Math.min(1, Math.max(0, (position - min) / (max - min)));
  return element(
    "svg",
    { class: "range", viewBox: "0 0 100 20", "aria-hidden": "true" },
    element("line", { class: "grid", x1: 0, x2: 100, y1: 10, y2: 10 }),
    element("line", { class: "allowed", x1: x(low), x2: x(high), y1: 10, y2: 10 }),
    proposal == null ? null : element("path", { class: "hollow", d: `M${x(proposal)},8l-4,-7h8Z` }),
    value == null ? null : element("path", { class: "solid", d: `M${x(value)},12l-4,7h8Z` }),
  );
}
