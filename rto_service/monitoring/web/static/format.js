// Writing numbers.

export const NONE = "–";

// `digits` significant digits of `size`: by default the value's own, or a range so that a column lines up.
export function number(value, digits = 4, size = value) {
  if (value == null) return NONE;
  const power = size ? Math.floor(Math.log10(Math.abs(size))) : digits - 1;
  const decimals = Math.max(0, digits - 1 - power);
  const text = decimals > 8 || Math.abs(value) >= 1e10 ? value.toExponential(digits - 1) : value.toFixed(decimals);
  return text.replace(/^-(?=[0.]*$)/, "").replace(/^-/, "−");
}

export const signed = (value, ...form) => (value > 0 ? "+" : "") + number(value, ...form);
export const percent = (share) => (share == null ? NONE : `${(100 * share).toFixed(share > 0.9995 ? 0 : 1)} %`);
export const duration = (seconds) =>
  seconds < 120 ? `${Math.round(seconds)} s`
  : seconds < 7200 ? `${Math.round(seconds / 60)} min`
  : seconds < 172800 ? `${number(seconds / 3600, 2)} h`
  : `${number(seconds / 86400, 2)} d`;
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

// With two standard deviations, and no more digits than those justify.
export function uncertain(value, deviation) {
  if (value == null || !deviation) return signed(value, 3);
  const step = 10 ** (Math.floor(Math.log10(2 * deviation)) - 1);
  const [middle, band] = [value, 2 * deviation].map((part) => step * Math.round(part / step));
  return `${signed(middle, 2, band)} ± ${number(band, 2)}`;
}

export const setpoint = (row, value) => number(value, 4, row ? row.max - row.min : value);
export const counted = (count, thing) => `${count} ${thing}${count === 1 ? "" : "s"}`;
