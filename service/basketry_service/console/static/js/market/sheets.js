// An asset's surface, dividends and fixings, to and from the cells of a spreadsheet.

import { date, decimalMarkOf, isDateOrTenor, isMonthFirst, number, tidy, time } from "../request/notations.js";
import { cellsOf, PasteError } from "../request/paste.js";

// No volatility in percent is below this, and hardly one in decimals above it.
const LEAST_PERCENT = 3;

const textOf = (rows) => rows.map((row) => row.join("\t")).join("\n");
const percentText = (value) => (value === null || value === undefined ? "" : `${tidy(100 * value)}%`);
const isEmpty = (cell = "") => ["", "-", "–"].includes(cell);

/** Reads the numbers of one block, which share a decimal mark. A percent sign divides by 100. */
function numberReader(cells) {
  const mark = decimalMarkOf(cells.flat());
  return (cell = "") => {
    const value = number.read(cell.replace(/%$/, ""), mark);
    if (typeof value !== "number") throw new PasteError(`“${cell}” is not a clear number.`);
    return cell.endsWith("%") ? tidy(value / 100) : value;
  };
}

function timesOf(cells, notation = time) {
  return cells.map((cell) => {
    const value = notation.read(cell, isMonthFirst(cells));
    // Beyond a century, a number is a date that lost its format.
    if (isDateOrTenor(value) || (typeof value === "number" && value <= 100)) return value;
    throw new PasteError(`“${cell}” is not a date${notation === time ? ", a tenor or years" : ""}.`);
  });
}

const hasHeader = (cells) => typeof time.read(cells[0][0]) !== "number" && !isDateOrTenor(time.read(cells[0][0]));

function readSurface(text, asset) {
  if (!text.trim()) {
    if (asset.volatility?.type === "implied") delete asset.volatility;
    return;
  }
  let cells = cellsOf(text);
  if (cells.length < 2) throw new PasteError("Paste the strikes as a first row, and a row for each expiry below it.");
  if (cells[0].length === cells[1].length - 1) cells[0].unshift("");
  if (cells[0].slice(1).some((cell) => isDateOrTenor(time.read(cell)))) {
    cells = cells[0].map((_, column) => cells.map((line) => line[column] ?? ""));
  }
  const [[, ...heads], ...lines] = cells;
  if (lines.some((line) => line.slice(heads.length + 1).some(Boolean)))
    throw new PasteError("A row has more quotes than there are strikes.");
  const read = numberReader(cells);
  const levels = heads.map((head) =>
    /^atm$/i.test(head) && heads.some((each) => each.endsWith("%")) ? 1 : read(head),
  );
  const spans = (level) => Math.min(...levels) / 1.5 <= level && level <= 1.5 * Math.max(...levels);
  const isRelative = heads.some((head) => head.endsWith("%")) || (spans(1) && !spans(asset.spot));
  if (!isRelative && !spans(asset.spot)) {
    throw new PasteError(
      `These strikes are far from the spot of ${asset.spot}. If they are in percent of it, add % signs.`,
    );
  }
  const quotes = lines.map((line) => heads.map((_, column) => line[column + 1]));
  const inPercent = quotes.flat().some((cell) => !isEmpty(cell) && read(cell) > LEAST_PERCENT);
  const quote = (cell) =>
    isEmpty(cell) ? null : inPercent && !cell.endsWith("%") ? tidy(read(cell) / 100) : read(cell);
  asset.volatility = {
    type: "implied",
    times: timesOf(lines.map(([first]) => first)),
    [isRelative ? "moneyness" : "strikes"]: levels,
    values: quotes.map((line) => line.map(quote)),
  };
}

function writeSurface({ volatility }) {
  if (volatility?.type !== "implied") return "";
  const { times = [], strikes, moneyness = [], values = [] } = volatility;
  const rows = times.map((each, row) => [each, ...(values[row] ?? []).map(percentText)]);
  return textOf([["", ...(strikes ?? moneyness.map(percentText))], ...rows]);
}

function readDividends(text, asset) {
  if (!text.trim()) return void delete asset.dividends;
  const cells = cellsOf(text);
  const lines = hasHeader(cells) && !/\d/.test(cells[0].join("")) ? cells.slice(1) : cells;
  const read = numberReader(lines);
  asset.dividends = timesOf(lines.map(([first]) => first)).map((exTime, row) => {
    const given = lines[row].slice(1).filter((cell) => !isEmpty(cell));
    const parts = Object.fromEntries(given.map((cell) => [cell.endsWith("%") ? "fraction" : "amount", read(cell)]));
    if (given.length === 0 || given.length > Object.keys(parts).length) {
      throw new PasteError(`Row ${row + 1} needs one cash amount, one percentage of the spot, or one of each.`);
    }
    return { time: exTime, ...parts };
  });
}

const writeDividends = ({ dividends = [] }) =>
  textOf(dividends.map((each) => [each.time, each.amount ?? "", percentText(each.fraction)]));

function readFixings(text, asset, assets) {
  if (!text.trim()) return void delete asset.fixings;
  const cells = cellsOf(text);
  const heads = hasHeader(cells) && !/^\d/.test(cells[0][0]) ? cells.shift().slice(1) : [];
  const named = heads.map((head) => assets.find(({ name }) => String(name).toLowerCase() === head.toLowerCase()));
  const width = Math.max(...cells.map((line) => line.length)) - 1;
  const owners = width <= 1 ? [named[0] ?? asset] : named;
  if (owners.length < width || owners.includes(undefined)) {
    throw new PasteError("With several columns of closes, each needs an asset's name above it.");
  }
  const [read, dates] = [
    numberReader(cells),
    timesOf(
      cells.map(([first]) => first),
      date,
    ),
  ];
  if (new Set(dates).size < dates.length) throw new PasteError("A date appears twice.");
  owners.forEach((owner, column) => {
    const closes = dates.map((day, row) => [day, cells[row][column + 1]]).filter(([, cell]) => !isEmpty(cell));
    owner.fixings = Object.fromEntries(closes.map(([day, cell]) => [day, read(cell)]));
  });
}

/** `read(text, asset, assets)` changes the assets, or throws a `PasteError`. */
export const SHEETS = [
  {
    title: "Implied volatilities",
    field: "volatility",
    example: "\t90%\t100%\t110%\n6M\t24%\t21%\t19.5%\n1Y\t23%\t21.5%\t20%",
    read: readSurface,
    write: writeSurface,
  },
  {
    title: "Dividends",
    field: "dividends",
    example: "2027-05-10\t15.4\n2028-05-08\t2.5%",
    read: readDividends,
    write: writeDividends,
  },
  {
    title: "Fixings",
    field: "fixings",
    example: "2026-06-16\t274\n2026-09-16\t279.5",
    read: readFixings,
    write: ({ fixings = {} }) => textOf(Object.entries(fixings)),
  },
];
