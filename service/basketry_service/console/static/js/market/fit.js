// What the engine made of one asset: its quotes against the fit, its forwards and its local volatilities.

import { card, element, note, rowHeading, table } from "../dom.js";
import { fixed, inPercent, significant } from "../format.js";
import { heatMap } from "../results/greeks.js";

// In volatility: the fit's promise for quotes free of arbitrage, and the miss that brings a warning.
const [MISS, LARGE_MISS] = [0.0003, 0.005];

const points = (volatility) => fixed(100 * volatility, 2);

function fitCard({ strikes, quoted, fitted, miss }, expiries) {
  function cell(quote, fit) {
    if (quote === null) return "";
    const size = Math.abs(fit - quote);
    const options = { class: size > LARGE_MISS ? "missed badly" : size > MISS && "missed" };
    return element("td", options, points(quote), element("small", {}, size > MISS && "≠ ", points(fit)));
  }
  const rows = quoted.map((line, row) => [
    rowHeading(String(expiries[row])),
    ...line.map((quote, column) => cell(quote, fitted[row][column])),
  ]);
  return card(
    "Quotes against the fit",
    [],
    table("figures tight fit", ["Expiry, strike", ...strikes.map((strike) => significant(strike, 4))], rows),
    note(
      `In percent, with the fit below each quote. The worst miss is ${points(miss.worst)} points. `,
      `Misses above ${points(MISS)} are marked, and above ${points(LARGE_MISS)} in red: the quotes hold an arbitrage there.`,
    ),
  );
}

/** `given` is the asset as it was sent, and `times` are those of the view. */
export function fitCards({ assets: [asset], moneyness, warnings }, given, times) {
  const { surface, forwards, local_volatilities: local } = asset;
  const read = (row, column) => [local[row][column] === null ? null : 100 * local[row][column], null];
  return [
    warnings.map((warning) => element("p", { class: "notice" }, warning)),
    surface && fitCard(surface, given.volatility.times),
    forwards &&
      card(
        "Forwards",
        [],
        table(
          "figures",
          ["", ...times],
          [[rowHeading(asset.name), ...forwards.map((forward) => significant(forward, 6))]],
        ),
      ),
    local &&
      card(
        "Local volatility",
        [],
        heatMap(
          times,
          moneyness.map((ratio) => inPercent(ratio, 0)),
          read,
        ),
        note("In percent, by time and by level over today's spot."),
      ),
  ];
}
