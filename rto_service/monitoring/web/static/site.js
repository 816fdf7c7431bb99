// Keeps the site's table up to date, and says so when it cannot.
import { element } from "./format.js";

const POLL = 3000;
const TIMEOUT = 4000;
const $ = (id) => document.getElementById(id);

async function refresh() {
  try {
    const response = await fetch(location.origin + location.pathname, { signal: AbortSignal.timeout(TIMEOUT) });
    if (!response.ok) throw new Error(response.statusText);
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    for (const id of ["units", "updated"]) if (!$(id).isEqualNode(fresh.getElementById(id))) $(id).replaceWith(fresh.getElementById(id));
    $("alarms").replaceChildren();
  } catch {
    $("alarms").replaceChildren(element("li", { class: "alarm" }, "◆ Alarm: No word from the site's server. Nothing below is live."));
  }
  document.body.classList.toggle("stale", $("alarms").hasChildNodes());
  setTimeout(refresh, POLL);
}

document.documentElement.classList.toggle("dark", matchMedia("(prefers-color-scheme: dark)").matches);
setTimeout(refresh, POLL);
