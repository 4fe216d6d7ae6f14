// Greeks in a desk's units: a table by asset, and heat maps for pairs and for vega buckets.

import { card, element, note, rowHeading, table } from "../dom.js";
import { capitalised, decimalsFor, rounded, significant, withError } from "../format.js";

const DIGITS = 5;
const MOST_WITH_FIGURES = 7;
const MOST_IN_A_MAP = 100;
const [POINT, BASIS_POINT] = [0.01, 0.0001];

/** Without its `market`, as for a job that was opened from the list, a result has no spots to turn into cash. */
export function greekCards({ greeks, greek_errors: errors }, market) {
  const assets = new Map(market?.assets.map((asset) => [asset.name, asset]));
  // An object would put names that look like numbers first.
  const order = [...assets.keys()];
  const namesIn = (byAsset) => Object.keys(byAsset).sort((one, other) => order.indexOf(one) - order.indexOf(other));
  const spot = (name) => assets.get(name).spot;
  const at = (scale, ...path) =>
    [greeks, errors]
      .map((all) => path.reduce((part, step) => part?.[step], all))
      .map((n) => (typeof n === "number" ? n * scale : null));
  const gamma = (first, second) => at(market ? POINT * spot(first) * spot(second) : 1, "gamma", first, second);
  const gammaUnit = market ? "cash delta per 1%" : "per unit of spot";
  const columns = [
    ["delta", "Delta, shares", (name) => at(1, "delta", name)],
    market && ["delta", "Cash delta", (name) => at(spot(name), "delta", name)],
    ["gamma", market ? "Gamma per 1%" : "Gamma", (name) => gamma(name, name)],
    ["vega", "Vega per point", (name) => at(POINT, "vega", name)],
    ["dividend", "Dividend per bp", (name) => at(BASIS_POINT, "dividend", name)],
  ].filter((column) => column && column[0] in greeks);
  const totals = [
    ["rho", "per basis point", BASIS_POINT],
    ["theta", "per day", 1 / (market?.day_count?.includes("360") ? 360 : 365)],
  ]
    .filter(([greek]) => greek in greeks)
    .map(([greek, unit, scale]) =>
      element("span", {}, muted(`${capitalised(greek)} `), withError(...at(scale, greek), DIGITS), muted(` ${unit}`)),
    );
  const rows = namesIn(greeks[columns[0]?.[0]] ?? {}).map((name) => [
    rowHeading(name),
    columns.map(([, , read]) => read(name)).map(([value, error]) => value !== null && withError(value, error, DIGITS)),
  ]);
  const summary =
    columns.length + totals.length > 0 &&
    card(
      "Greeks",
      [],
      totals.length > 0 && element("p", { class: "totals" }, totals),
      columns.length > 0 &&
        table(
          "figures measured",
          ["Asset", ...columns.map(([, title]) => title)],
          rows.map(([name, cells]) => [name, ...cells]),
        ),
      "gamma" in greeks &&
        note(`Gamma is the change in ${market ? "cash delta for a move of 1%" : "delta per unit of spot"}.`),
    );

  function pairs(greek, title, unit, read, diagonal) {
    const names = namesIn(greeks[greek] ?? {});
    const once = (row, column) => (column >= row + diagonal ? read(names[row], names[column]) : [null]);
    return names.length > 1 && heatCard(title, capitalised(unit), names, names, once);
  }
  const buckets = Object.entries(greeks.vega_buckets ?? {})
    .filter(([name, values]) => Array.isArray(values) && assets.has(name))
    .map(([name]) => {
      const { times, strikes, moneyness, spots } = assets.get(name).volatility;
      const levels = strikes ?? spots ?? moneyness?.map((ratio) => `${significant(100 * ratio, 3)}%`);
      const read = (row, column) => at(POINT, "vega_buckets", name, row, ...(levels ? [column] : []));
      return heatCard(
        `Vega of ${name}`,
        "Per point of each quote",
        times.map(String),
        (levels ?? ["Vega"]).map(String),
        read,
      );
    });
  const maps = [
    pairs("gamma", "Gamma", gammaUnit, gamma, 0),
    pairs(
      "correlation",
      "Correlation risk",
      "per correlation point",
      (...pair) => at(POINT, "correlation", ...pair),
      1,
    ),
  ].filter(Boolean);
  return [summary, maps.length > 0 && element("div", { class: "pair" }, maps), buckets];
}

const muted = (text) => element("span", { class: "muted" }, text);

function heatCard(title, unit, rows, columns, read) {
  if (columns.length > MOST_IN_A_MAP) return card(title, [], note("Too many to draw. The download has them all."));
  return card(title, [], heatMap(rows, columns, read), note(`${unit}. Green is positive, orange negative.`));
}

/** `read(row, column)` gives a value, or null for none, and its error. */
export function heatMap(rows, columns, read) {
  const entries = rows.map((_, row) => columns.map((_, column) => read(row, column)));
  const largest = entries.flat().reduce((most, [value]) => Math.max(most, Math.abs(value)), 0);
  const isDense = columns.length > (rows === columns ? 1 : 2) * MOST_WITH_FIGURES;
  function cell([value, error], row, column) {
    if (value === null) return element("td");
    // Beside the largest, a figure ten thousand times smaller is nothing.
    const text = rounded(value, error, 3, decimalsFor(largest || 1, 4));
    const options = {
      class: value < 0 && "negative",
      title: `${rows[row]}, ${columns[column]}: ${text.value}${text.error === null ? "" : ` ± ${text.error}`}`,
      "--heat": `${(isDense ? 100 : 50) * Math.sqrt(Math.abs(value) / (largest || 1))}%`,
    };
    return element("td", options, !isDense && text.value);
  }
  const cells = entries.map((line, row) => [
    rowHeading(rows[row]),
    ...line.map((entry, column) => cell(entry, row, column)),
  ]);
  return table(isDense ? "heat dense" : "heat", ["", ...columns], cells);
}
