// Times in the browser's zone or in UTC, always with the zone's name. A moment is seconds since 1970, or ISO text.
import { view } from "./address.js";

const DAY = 86400;
const STEPS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, DAY, 2 * DAY, 7 * DAY, 14 * DAY, 28 * DAY, 91 * DAY];
const QUARTER = 900; // seconds. Every zone is off UTC by a multiple of this
const zoneNames = new Intl.DateTimeFormat("en-GB", { timeZoneName: "short" });

export const seconds = (moment) => (typeof moment === "number" ? moment : Date.parse(moment) / 1000);
export const iso = (moment) => new Date(1000 * moment).toISOString().replace(".000", "");
export const localZone = () => zoneNames.resolvedOptions().timeZone;
const isUtc = () => view().zone === "UTC";
const offset = (moment) => (isUtc() ? 0 : -60 * new Date(1000 * moment).getTimezoneOffset());

// As a clock on the wall shows it: 2026-03-01T06:00:00.
export const onTheWall = (moment) => new Date(1000 * (moment + offset(moment))).toISOString().slice(0, 19);
export const fromTheWall = (text) => Date.parse(isUtc() ? `${text}Z` : text) / 1000;
export const zone = (moment) => (isUtc() ? "UTC" : zoneNames.formatToParts(1000 * moment).at(-1).value);

// Today's date goes without saying.
export function clock(moment) {
  const [date, time] = onTheWall(seconds(moment)).split("T");
  const isToday = onTheWall(Date.now() / 1000).startsWith(date);
  return `${isToday ? "" : `${date} `}${time}\u00a0${zone(seconds(moment))}`;
}

// At round times of the wall clock, on both sides of a clock change.
export function timeTicks({ since, until }, count) {
  const step = STEPS.find((size) => size >= (until - since) / count) ?? 364 * DAY;
  const stride = step % QUARTER ? Math.min(step, 300) : QUARTER * (step > 7 * DAY ? 4 : 1);
  const ticks = [];
  for (let tick = Math.ceil(since / stride) * stride; tick <= until; tick += stride) {
    const wall = tick + offset(tick);
    if (wall % step >= stride) continue;
    const day = () => new Date(1000 * wall).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
    ticks.push([tick, wall % DAY < stride ? day() : onTheWall(tick).slice(11, step < 60 ? 19 : 16)]);
  }
  return ticks;
}
