// Plots come a few at a time. A list chooses which, and the address remembers it.
import { go, view } from "./address.js";
import { element, fill } from "./dom.js";

const AT_A_TIME = 6;

export function chosenGroup(list, key, all, nameOf) {
  const groups = Array.from({ length: Math.ceil(all.length / AT_A_TIME) }, (_, index) => all.slice(index * AT_A_TIME, (index + 1) * AT_A_TIME));
  const index = Math.max(groups.findIndex((group) => group.some((one) => nameOf(one) === view()[key])), 0);
  const title = (group) => [...new Set([group[0], group.at(-1)].map(nameOf))].join(" to ");
  fill(list, ...groups.map((group) => element("option", { value: nameOf(group[0]) }, title(group))));
  if (list.selectedIndex !== index) list.selectedIndex = index;
  list.onchange = () => go({ [key]: list.value });
  list.parentElement.hidden = groups.length < 2;
  return groups[index];
}
