// Numbers, shown to the digits that their errors justify.

import { element } from "./dom.js";

const MOST_DECIMALS = 14;

export const METHODS = {
  principal_axes: "Principal axes",
  finite_difference: "Finite differences",
  fourier: "Fourier",
  monte_carlo: "Monte Carlo",
  bsde: "BSDE",
};

export const methodTitle = (name) => METHODS[name] ?? capitalised(name);
export const capitalised = (text) => text[0].toUpperCase() + text.slice(1).replaceAll("_", " ");
export const counted = (count, noun) => `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;

/** The decimals that show `digits` significant digits of `size`. */
export function decimalsFor(size, digits) {
  return Math.min(Math.max(digits - 1 - Math.floor(Math.log10(Math.abs(size))), 0), MOST_DECIMALS);
}

export function fixed(value, decimals) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en-US", { ...digits, signDisplay: "negative" }).replace("-", "−");
}

export const inPercent = (ratio, decimals = 1) => `${fixed(100 * ratio, decimals)}%`;
export const signed = (number) => `${number > 0 ? "+" : number < 0 ? "−" : ""}${Math.abs(number)}`;
export const significant = (value, digits) => (value === 0 ? "0" : fixed(value, decimalsFor(value, digits)));

/** The value and its error as text, to two digits of the error. The bar shown always contains the true one. */
export function rounded(value, error, mostDigits = 10, mostDecimals = MOST_DECIMALS) {
  if (error === null || error === undefined) return { value: significant(value, Math.min(mostDigits, 6)), error: null };
  if (value === 0 && error === 0) return { value: "0", error: "0" };
  const decimals = Math.min(decimalsFor(error, 2), decimalsFor(value, mostDigits), mostDecimals);
  const scale = 10 ** decimals;
  const shown = Math.round(value * scale) / scale;
  const widened = Math.ceil((error + Math.abs(value - shown)) * scale) / scale;
  return { value: fixed(shown, decimals), error: widened === 0 ? "0" : fixed(widened, decimals) };
}

export function withError(value, error, mostDigits) {
  const text = rounded(value, error, mostDigits);
  return [text.value, text.error !== null && [" ", element("span", { class: "margin" }, `± ${text.error}`)]];
}

export function duration(seconds) {
  if (seconds < 1) return `${significant(seconds * 1000, 2)} ms`;
  return seconds < 120 ? `${significant(seconds, 2)} s` : `${Math.round(seconds / 60)} min`;
}
