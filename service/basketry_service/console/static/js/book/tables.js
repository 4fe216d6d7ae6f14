// A priced book: its trades, and the notes that are nearest their barriers.

import { button, card, element, note, refill, rowHeading, table } from "../dom.js";
import { fixed, inPercent, withError } from "../format.js";
import { when } from "../results/schedule.js";

const MOST_TRADES = 500;
const MOST_NOTES = 10;

const errorOf = ({ quantity, result }) => (result.error === null ? null : Math.abs(quantity) * result.error);

export function tradesCard(cells, books, market) {
  const spots = new Map(market.assets.map(({ name, spot }) => [name, spot]));
  const summed = (greek, scale) => (cell) =>
    cell.result?.greeks[greek] &&
    cell.quantity *
      Object.entries(cell.result.greeks[greek]).reduce((sum, [name, value]) => sum + value * scale(name), 0);
  const whole = (value) => fixed(value, Math.abs(value) < 100 ? 2 : 0);
  const remark = ({ error, result }) =>
    error ? `Failed: ${error.msg}` : [...(result.converged ? [] : ["Not converged."]), ...result.warnings].join(" ");
  const columns = [
    { title: "Trade", key: (cell) => cell.id, show: rowHeading },
    { title: "Book", key: (cell) => (Object.hasOwn(books, cell.id) ? books[cell.id] : "") },
    { title: "Quantity", key: (cell) => cell.quantity, show: (value) => value.toLocaleString("en-US") },
    {
      title: "Price",
      key: (cell) => cell.result?.price,
      show: (price, cell) => withError(price, cell.result.error, 6),
    },
    { title: "Value", key: (cell) => cell.value, show: (value, cell) => withError(value, errorOf(cell), 7) },
    { title: "Cash delta", key: summed("delta", (name) => spots.get(name)), show: whole },
    { title: "Vega per point", key: summed("vega", () => 0.01), show: whole },
    { title: "Remark", key: remark, show: (text) => element("td", { class: "remark" }, text) },
  ];
  const body = element("div", { class: "long" });

  function draw(sortedBy, sign) {
    const compare = (one, other) =>
      typeof one === "string" ? one.localeCompare(other, "en", { numeric: true }) : (one ?? 0) - (other ?? 0);
    const sorted = sortedBy
      ? cells.toSorted((one, other) => sign * compare(sortedBy.key(one), sortedBy.key(other)))
      : cells;
    const headings = columns.map((column) => {
      const arrow = column === sortedBy ? (sign > 0 ? " ↑" : " ↓") : "";
      const sort = () => draw(column, column === sortedBy ? -sign : 1);
      return button(column.title + arrow, sort, { class: "plain", "data-key": column.title });
    });
    const shown = ({ key, show = String }, cell) => ((key(cell) ?? null) === null ? "" : show(key(cell), cell));
    const rows = sorted.slice(0, MOST_TRADES).map((cell) => columns.map((column) => shown(column, cell)));
    refill(body, table("figures tight", headings, rows));
  }

  draw();
  return card(
    "Trades",
    [],
    body,
    cells.length > MOST_TRADES && note(`The first ${MOST_TRADES}. The report has them all.`),
  );
}

function performanceOf({ on = "min", weights }, initial, names, spots) {
  const ratio = (name) => spots.get(name) / initial[name];
  const struck = Object.keys(initial);
  if (on !== "basket") return Math[on](...struck.map(ratio));
  const weight = (name) =>
    Array.isArray(weights) ? weights[names.indexOf(name)] : (weights?.[name] ?? 1 / struck.length);
  return struck.reduce((sum, name) => sum + weight(name) * ratio(name), 0);
}

export function barriersCard(cells, { market, trades }) {
  const spots = new Map(market.assets.map(({ name, spot }) => [name, spot]));
  const notes = cells.flatMap(({ id, result }, index) => {
    const { contract, assets } = trades[index];
    const state = result?.state;
    if (contract.type !== "autocallable" || state?.status !== "alive") return [];
    const names = assets ?? [...spots.keys()];
    // A note that is struck today or later stands at its initial levels.
    const initial = state.initial ?? Object.fromEntries(names.map((name) => [name, spots.get(name)]));
    const performance = performanceOf(contract, initial, names, spots);
    const next = state.next_observation;
    const coming = (levels) =>
      Array.isArray(levels) ? levels[result.schedule.findIndex(({ time }) => time === next.time)] : levels;
    const levels = [
      !state.knocked_in && contract.knock_in?.level,
      coming(contract.coupon_barrier),
      coming(contract.autocall),
    ];
    const moves = levels.map((level) => (level ? level / performance - 1 : null));
    const nearest = Math.min(...moves.filter((move) => move !== null).map(Math.abs));
    const shown = moves.map(
      (move) =>
        move !== null && element(Math.abs(move) === nearest ? "b" : "span", {}, move > 0 && "+", inPercent(move)),
    );
    if (state.knocked_in) shown[0] = "Knocked in";
    return [{ nearest, row: [rowHeading(id), inPercent(performance), ...shown, when(next.date, next.time)] }];
  });
  const rows = notes
    .sort((one, other) => one.nearest - other.nearest)
    .slice(0, MOST_NOTES)
    .map(({ row }) => row);
  return (
    rows.length > 0 &&
    card(
      "Notes nearest their barriers",
      [],
      table("figures tight", ["Note", "Performance", "Knock-in", "Coupon", "Autocall", "Next observation"], rows),
      note("The move of the spots that would bring each note to its level."),
    )
  );
}
