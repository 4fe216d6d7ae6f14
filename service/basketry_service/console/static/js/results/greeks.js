// Greeks: a table by asset, and heat maps for those by pair.

import { card, element, note, rowHeading, table } from "../dom.js";
import { capitalised, rounded, significant, withError } from "../format.js";

const DIGITS = 5;
const MOST_WITH_FIGURES = 7;
const MOST_IN_A_MAP = 100;
const UNITS = {
  delta: "per unit of spot",
  vega: "per 1.00 of volatility (100 points)",
  rho: "per 1.00 of the rate",
  theta: "per year passing",
};
const MAPS = {
  gamma: { title: "Gamma", unit: "Per unit of each spot", hasDiagonal: true },
  correlation: { title: "Correlation risk", unit: "Per 1.00 of the pair's correlation", hasDiagonal: false },
};

/** `order` lists the assets, since an object would put names that look like numbers first. */
export function greekCards({ greeks, greek_errors: errors }, order = []) {
  const namesIn = (byAsset) => Object.keys(byAsset).sort((one, other) => order.indexOf(one) - order.indexOf(other));
  const maps = Object.keys(MAPS)
    .filter((greek) => Object.keys(greeks[greek] ?? {}).length > 1)
    .map((greek) => heatMap(MAPS[greek], greeks[greek], errors[greek], namesIn(greeks[greek])));
  return [greekTable(greeks, errors, namesIn), maps.length > 0 && element("div", { class: "pair" }, maps)];
}

function greekTable(greeks, errors, namesIn) {
  const byAsset = ["delta", "gamma", "vega"].filter((greek) => greek in greeks);
  const overall = ["rho", "theta"].filter((greek) => greek in greeks);
  if (byAsset.length + overall.length === 0) return null;
  const own = (values, greek, name) => (greek === "gamma" ? values[greek]?.[name]?.[name] : values[greek]?.[name]);
  const figure = (greek, name) => withError(own(greeks, greek, name), own(errors, greek, name), DIGITS);
  const rows = namesIn(greeks[byAsset[0]] ?? {}).map((name) => [
    rowHeading(name),
    ...byAsset.map((greek) => figure(greek, name)),
  ]);
  const total = (greek) =>
    element(
      "span",
      {},
      element("span", { class: "muted" }, `${capitalised(greek)} `),
      withError(greeks[greek], errors[greek], DIGITS),
    );
  const units = [...byAsset, ...overall]
    .filter((greek) => greek in UNITS)
    .map((greek) => `${capitalised(greek)} is ${UNITS[greek]}.`);
  return card(
    "Greeks",
    [],
    overall.length > 0 && element("p", { class: "totals" }, overall.map(total)),
    byAsset.length > 0 && table("figures measured", ["Asset", ...byAsset.map(capitalised)], rows),
    note(units.join(" ")),
  );
}

function heatMap({ title, unit, hasDiagonal }, values, errors, names) {
  if (names.length > MOST_IN_A_MAP) return card(title, [], note("Too many assets to draw. The CSV has every pair."));
  const entries = names.flatMap((name) => Object.values(values[name]));
  const largest = entries.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const isDense = names.length > MOST_WITH_FIGURES;
  function cell(first, second) {
    if (!Object.hasOwn(values[first], second) || (first === second && !hasDiagonal)) return element("td");
    const value = values[first][second];
    const text = rounded(value, errors?.[first]?.[second], 3);
    const options = {
      class: value < 0 && "negative",
      title: `${first}, ${second}: ${text.value}${text.error === null ? "" : ` ± ${text.error}`}`,
      "--heat": `${(isDense ? 100 : 50) * Math.sqrt(Math.abs(value) / (largest || 1))}%`,
    };
    return element("td", options, !isDense && text.value);
  }
  const rows = names.map((first) => [rowHeading(first), ...names.map((second) => cell(first, second))]);
  const key = `${unit}. Green is positive, orange negative; the deepest is ${significant(largest, 3)}.`;
  return card(title, [], table(isDense ? "heat dense" : "heat", ["", ...names], rows), note(key));
}
