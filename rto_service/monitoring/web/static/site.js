// Keeps the site's table up to date, and says so when it cannot.
import { $, element, fill } from "./dom.js";

const POLL = 3000;
const TIMEOUT = 4000;

async function refresh() {
  try {
    const response = await fetch(location.origin + location.pathname, { signal: AbortSignal.timeout(TIMEOUT) });
    if (!response.ok) throw new Error(response.statusText);
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    for (const id of ["units", "updated"]) fill($(id), ...fresh.getElementById(id).childNodes);
    $("alarms").replaceChildren();
  } catch {
    $("alarms").replaceChildren(element("li", { class: "alarm" }, "◆ Alarm: No word from the site's server. Nothing below is live."));
  }
  document.body.classList.toggle("stale", $("alarms").hasChildNodes());
  setTimeout(refresh, POLL);
}

document.documentElement.classList.toggle("dark", matchMedia("(prefers-color-scheme: dark)").matches);
setTimeout(refresh, POLL);
