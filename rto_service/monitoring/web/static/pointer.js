// Hover and zoom on the time plots. One cursor runs through all of them, and a drag chooses a period.
import { element } from "./dom.js";
import { clock } from "./time.js";

const SHORTEST_DRAG = 8; // pixels: less is a click, or a tap for the values
const plots = new Map(); // from each holder to its axes, and to a function that gives the time and text near a moment
let zoom = () => {};
let cursor = null;
let anchor = null;

export const onZoom = (handler) => (zoom = handler);

// Call this whenever the plot has been drawn anew.
export function follow(holder, axes, reading) {
  plots.set(holder, { axes, reading, layer: axes.svg.appendChild(element("g", { class: "cursor" })) });
  const momentOf = ({ clientX }) => axes.timeAt(clientX - holder.getBoundingClientRect().left);
  holder.onpointerdown = (event) => {
    holder.setPointerCapture(event.pointerId);
    point(momentOf(event), momentOf(event));
  };
  holder.onpointermove = (event) => point(momentOf(event), anchor);
  holder.onpointerup = (event) => {
    const ends = [anchor ?? momentOf(event), momentOf(event)].sort((a, b) => a - b);
    point(momentOf(event), null);
    if (axes.x(ends[1]) - axes.x(ends[0]) >= SHORTEST_DRAG) zoom(...ends);
  };
  holder.onpointercancel = () => point(null, null);
  holder.onpointerleave = ({ pointerType }) => pointerType === "mouse" && point(null, null);
  draw(plots.get(holder));
}

function point(moment, start) {
  [cursor, anchor] = [moment, start];
  for (const [holder, plot] of plots) holder.isConnected ? draw(plot) : plots.delete(holder);
}

function draw({ axes: { x, top, bottom, left, right, rem }, reading, layer }) {
  if (cursor == null) return layer.replaceChildren();
  const [time, text] = reading(cursor);
  const isLeft = x(time) < (left + right) / 2;
  const label = (words, row) => element("text", { x: isLeft ? right : left, y: top + (row + 0.9) * rem, "text-anchor": isLeft ? "end" : "start" }, words);
  const labels = element("g", {}, label(clock(time), 0), label(text, 1.1));
  const [from, to] = [x(anchor ?? cursor), x(cursor)].sort((a, b) => a - b);
  layer.replaceChildren(
    element("rect", { x: from, width: to - from, y: top, height: bottom - top }),
    element("line", { x1: x(time), x2: x(time), y1: top, y2: bottom }),
    labels,
  );
  const { x: start, y, width, height } = labels.getBBox();
  labels.before(element("rect", { class: "paper", x: start, y, width, height }));
}
