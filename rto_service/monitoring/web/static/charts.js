// Time plots, curves along an input, and range bars, in SVG.
import { element, number } from "./format.js";

const DAY = 86400;
const TIME_STEPS = [10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, DAY, 2 * DAY, 7 * DAY, 14 * DAY, 30 * DAY, 91 * DAY];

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

function timeTicks({ since, until }, count) {
  const step = TIME_STEPS.find((size) => size >= (until - since) / count) ?? 365 * DAY;
  const zone = -60 * new Date().getTimezoneOffset();
  const ticks = [];
  for (let tick = Math.ceil((since + zone) / step) * step - zone; tick <= until; tick += step) {
    const date = new Date(1000 * tick);
    const day = date.toLocaleDateString("en-GB", { day: "numeric", month: "short" });
    ticks.push([tick, step >= DAY || (tick + zone) % DAY === 0 ? day : date.toLocaleTimeString("en-GB").slice(0, step < 60 ? 8 : 5)]);
  }
  return ticks;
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
    svg.append(element("text", { x: "50%", y: "50%", "text-anchor": "middle" }, "Nothing in this period yet"));
    return null;
  }
  const [left, right, top, bottom] = [4 * rem, width - 0.5 * rem, 0.6 * rem, height - 1.4 * rem];
  const { low, high, step, ticks } = valueTicks(values, Math.max(4, Math.floor(height / (2.5 * rem))));
  const x = (time) => +(left + (right - left) * Math.max(0, (time - period.since) / (period.until - period.since))).toFixed(1);
  const y = (value) => +(bottom - ((bottom - top) * (value - low)) / (high - low)).toFixed(1);
  const axes = { svg, x, y, top, bottom, rem };
  svg.append(...below(axes));
  for (const tick of ticks) {
    svg.append(element("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }));
    svg.append(element("text", { x: left - 0.4 * rem, y: y(tick) + 0.3 * rem, "text-anchor": "end" }, number(tick, 1, 1.01 * step)));
  }
  for (const [time, text] of ticksOf(period, width / (7 * rem))) {
    if (x(time) < width - 1.8 * rem) svg.append(element("text", { x: x(time), y: height - 0.2 * rem, "text-anchor": "middle" }, text));
  }
  return axes;
}

// A line is broken where data are bad, and between two times that are `apart`.
function line({ x, y }, times, values, apart = () => false) {
  const joined = (index) => index > 0 && values[index - 1] != null && !apart(times[index - 1], times[index]);
  return times.map((time, index) => (values[index] == null ? "" : `${joined(index) ? "L" : "M"}${x(time)},${y(values[index])}`)).join("");
}

export function drawObjective(holder, period) {
  const { time, value, baseline, baseline_error: error } = period.objective;
  const known = time.map((_, index) => index).filter((index) => baseline[index] != null);
  const edge = (side) => known.map((index) => baseline[index] + 2 * side * error[index]);
  const times = known.map((index) => time[index]);
  const band = (axes) => `${line(axes, [...times, ...[...times].reverse()], [...edge(1), ...edge(-1).reverse()])}Z`;
  const below = (axes) => (known.length ? [element("path", { class: "shade", d: band(axes) })] : []);
  const axes = frame(holder, period, [...value, ...edge(1), ...edge(-1)], "The objective over time", below);
  if (!axes) return;
  axes.svg.append(element("path", { class: "baseline", d: line(axes, times, edge(0)) }));
  const stoppedBetween = (from, to) => period.stops.some((stop) => from < stop && stop < to);
  axes.svg.append(element("path", { class: "trace", d: line(axes, time, value, stoppedBetween) }));
  time.forEach((moment, index) => {
    if (value[index] == null || (time.length > 150 && index < time.length - 1)) return;
    const dot = { class: "solid", cx: axes.x(moment), cy: axes.y(value[index]), r: 0.2 * axes.rem };
    axes.svg.append(element("circle", dot, element("title", {}, number(value[index], 5))));
  });
}

export function drawTrend(holder, period, name) {
  const [times, values] = [period.trends.time, period.trends.signals[name] ?? []];
  const shade = ({ x, top, bottom }) =>
    period.steady.map(([start, end]) => element("rect", { class: "shade", x: x(start), width: x(end) - x(start), y: top, height: bottom - top }));
  const axes = frame(holder, period, values, `Trend of ${name}`, shade);
  if (!axes) return;
  const steps = times.slice(1).map((time, index) => time - times[index]).sort((a, b) => a - b);
  const gap = 10 * steps[Math.floor(0.9 * steps.length)] || Infinity;
  axes.svg.append(element("path", { class: "trace", d: line(axes, times, values, (from, to) => to - from > gap) }));
  const size = 0.22 * axes.rem;
  const marks = period.moves.map((time) => `M${axes.x(time) - size},0h${2 * size}l${-size},${2 * size}Z`);
  axes.svg.append(element("path", { class: "solid moves", d: marks.join("") }));
  const ticks = period.trims.map((time) => `M${axes.x(time)},0v${size}`);
  axes.svg.append(element("path", { class: "trims", d: ticks.join("") }));
}

export function drawBand(holder, { at, now }, { expected, deviation, model }, label) {
  const known = at.map((_, index) => index).filter((index) => expected[index] != null && deviation[index] != null);
  const edge = (side) => known.map((index) => expected[index] + 2 * side * deviation[index]);
  const places = known.map((index) => at[index]);
  const band = (axes) => `${line(axes, [...places, ...[...places].reverse()], [...edge(1), ...edge(-1).reverse()])}Z`;
  const below = (axes) => (known.length ? [element("path", { class: "shade", d: band(axes) })] : []);
  const axes = frame(holder, { since: at[0], until: at.at(-1) }, [0, ...model, ...edge(1), ...edge(-1)], label, below, inputTicks);
  const { svg, x, y, rem } = axes;
  svg.append(element("line", { class: "zero", x1: x(at[0]), x2: x(at.at(-1)), y1: y(0), y2: y(0) }));
  svg.append(element("path", { class: "baseline", d: line(axes, at, model) }));
  svg.append(element("path", { class: "trace", d: line(axes, at, expected) }));
  svg.append(element("circle", { class: "solid", cx: x(now), cy: y(expected[at.indexOf(now)]), r: 0.28 * rem }));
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
