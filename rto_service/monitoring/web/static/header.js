// The mode, what the service is doing, and its alarms.
import { $, element, fill } from "./dom.js";
import { sentence } from "./format.js";
import { clock } from "./time.js";

const MODES = { off: "Off", advisory: "Advisory", "closed-loop": "Closed loop" };
export const SIGNS = { alarm: "◆ Alarm", warning: "▲ Warning", info: "" };

function show({ mode, style, status, reason, alarms, banner = "" }) {
  fill($("mode"), mode);
  $("mode").className = style;
  fill($("status"), status);
  fill($("mode-reason"), reason);
  fill($("banner"), banner);
  const items = Object.keys(SIGNS).flatMap((level) => alarms.filter((alarm) => alarm.level === level));
  fill($("alarms"), ...items.map(({ level, text }) => element("li", { class: level }, element("b", {}, SIGNS[level] && `${SIGNS[level]}: `), text)));
}

export function showHeader(found) {
  document.title = `${found.name}: ${MODES[found.mode]}`;
  fill($("name"), found.name);
  fill($("updated"), `Live, ${clock(found.time)}`);
  const starting = !found.link && !found.alarms.length;
  show({
    mode: found.link ? MODES[found.mode] : starting ? "Starting" : "No link",
    style: found.link || starting ? found.mode : "alarm",
    status: found.status,
    reason: found.link ? sentence(found.mode_reason) : "Nothing is moved until the plant can be read.",
    // The line-up shows the machines that stand still, and fifty notices of that would hide an alarm.
    alarms: found.alarms.filter(({ kind }) => kind !== "out-of-service" || found.machines.some(({ running, switchable }) => !running && !switchable)),
    banner: found.link || starting ? "" : "◆ No link to the plant",
  });
}

export function showLostHeader(found) {
  const since = found ? `since ${clock(found.time)}` : "yet";
  document.title = `${found?.name ?? "RTO"}: no contact`;
  fill($("updated"), "Not live");
  show({
    mode: "Unknown",
    style: "alarm",
    status: "Contact with the service is lost.",
    reason: "Trying again every second.",
    alarms: [{ level: "alarm", text: `No word from the service ${since}. Nothing below is live. Check the setpoints on the DCS.` }],
    banner: `◆ Not live: no word from the service ${since}`,
  });
}
