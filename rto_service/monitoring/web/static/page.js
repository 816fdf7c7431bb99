// Polls the daemon, and says so when it cannot.
import { go, view } from "./address.js";
import { get, repeat } from "./api.js";
import { refreshCurves, showCurves } from "./curves.js";
import { $ } from "./dom.js";
import { showHeader, showLostHeader } from "./header.js";
import { refreshMove } from "./move.js";
import { periodPause, refreshPeriod, showPeriod } from "./period.js";
import { asLastKnown, showPresent } from "./present.js";
import { localZone } from "./time.js";

const POLL = 1000;
const SLOW_POLL = 3000;
const SILENT = 5000;
let found = null;
let heard = 0;

function showLost() {
  document.body.classList.add("stale");
  showLostHeader(found);
  if (found) showPresent(asLastKnown(found));
}

async function refreshStatus() {
  const answer = await get("api/status").catch(() => null);
  if (!answer?.running) return showLost();
  const isFirst = !found;
  [found, heard] = [answer, Date.now()];
  document.body.classList.remove("stale");
  document.querySelector("main").hidden = false;
  showHeader(found);
  showPresent(found);
  showCurves(found);
  if (isFirst) showView(true);
}

async function showView(goesToThePeriod) {
  $("zone").value = view().zone === "UTC" ? "UTC" : "";
  if (!found) return;
  showCurves(found);
  await Promise.all([refreshMove(found), refreshPeriod(found)]);
  if (goesToThePeriod && view().from) $("past").scrollIntoView();
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const applyTheme = () => document.documentElement.classList.toggle("dark", (localStorage.theme ?? (prefersDark.matches ? "dark" : "light")) === "dark");
prefersDark.addEventListener("change", applyTheme);
$("theme").addEventListener("click", () => {
  localStorage.theme = document.documentElement.classList.contains("dark") ? "light" : "dark";
  applyTheme();
});
$("zone").options[0].text = localZone();
$("zone").addEventListener("change", () => go({ zone: $("zone").value }));
// A link in an open move leads to a period that is out of sight.
addEventListener("hashchange", () => showView($("move").open && !view().move));
addEventListener("resize", () => {
  if (!found) return;
  showCurves(found);
  showPeriod(found);
});
// A browser stops the timers of a hidden tab or a sleeping computer.
document.addEventListener("visibilitychange", () => found && Date.now() - heard > SILENT && showLost());

applyTheme();
repeat(refreshStatus, () => POLL);
repeat(() => found && refreshPeriod(found), periodPause);
repeat(() => found && Promise.all([refreshCurves(found), refreshMove(found)]), () => SLOW_POLL);
