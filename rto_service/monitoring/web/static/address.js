// What is shown is in the address, after the #. So it outlasts a reload, the back button works, and it can be sent on.
//   period, or from and to: the seconds up to now, or two ISO times      zone: UTC, or else the browser's
//   signals, curves: which group of plots      moves, events: the time at which an older page ends
//   move, first: the move that is open, and the first iteration of its row

const isTime = (text) => Date.parse(text) > 0;
const isSeconds = (text) => text > 0;
const VALID = { from: isTime, to: isTime, period: isSeconds, moves: isSeconds, events: isSeconds, first: isSeconds };

// A part that was mangled on its way is left out.
export const view = () => Object.fromEntries([...new URLSearchParams(location.hash.slice(1))].filter(([key, text]) => VALID[key]?.(text) ?? true));

// The address of this view with some changes. What is null is left out.
export function linkTo(changes) {
  const parts = Object.entries({ ...view(), ...changes }).filter(([, value]) => value != null && value !== "");
  return `#${new URLSearchParams(parts).toString().replaceAll("%3A", ":")}`;
}

export const go = (changes) => location.assign(linkTo(changes));

// Another period begins at its latest moves and events.
export const ofPeriod = (period) => ({ period: null, from: null, to: null, moves: null, events: null, ...period });
