// Reads cells copied from a spreadsheet, and places them in a correlation matrix.

import { squareOf } from "./draft.js";
import { correlation } from "./notations.js";

export class PasteError extends Error {}

const isLabel = (text = "") => typeof correlation.read(text) === "string";

export function cellsOf(text) {
  const lines = text.split(/\r\n?|\n/).filter((line) => line.trim());
  const separator = ["\t", ";"].find((mark) => text.includes(mark));
  return lines.map((line) =>
    (separator ? line.split(separator) : line.trim().split(/,?\s+/)).map((cell) => cell.trim()),
  );
}

/** On one line, words that are parted only by spaces are a name. */
export const isBlock = (text) =>
  cellsOf(text).flat().length > 1 && (/[\t;\n]/.test(text.trim()) || !/\p{L}/u.test(text));

/** Where each labelled row or column belongs. Names decide, since a sheet may list the assets in any order. */
function placesOf(labels, names) {
  const places = labels.map((label) => names.findIndex((name) => name.toLowerCase() === label.toLowerCase()));
  if (places.includes(-1)) {
    throw new PasteError(`“${labels[places.indexOf(-1)]}” is neither a number nor one of the assets.`);
  }
  if (new Set(places).size < places.length) throw new PasteError("The pasted cells name an asset twice.");
  return places;
}

/**
 * The matrix after pasting `text` at the cell `[row, column]`. A block as large as the matrix fills it from its corner,
 * names above or beside the block place it by themselves, and a blank takes the value across the diagonal.
 */
export function pastedInto(matrix, names, text, [row, column]) {
  let cells = cellsOf(text);
  const hasHeader = isLabel(cells[0].findLast(Boolean));
  let header = hasHeader ? cells.shift() : null;
  const side = cells.length && cells.every((line) => isLabel(line[0])) ? cells.map((line) => line[0]) : null;
  if (side) cells = cells.map((line) => line.slice(1));
  const width = Math.max(0, ...cells.map((line) => line.length));
  if (header && side && (header.length > width || !header[0])) header = header.slice(1);

  const isWhole = cells.length === names.length && width === names.length;
  const run = (start, length) => Array.from({ length }, (_, step) => (isWhole ? 0 : start) + step);
  const rows = side || header ? placesOf(side ?? header, names) : run(row, cells.length);
  const columns = side || header ? placesOf(header ?? side, names) : run(column, width);
  if (!width || rows.length < cells.length || columns.length < width || Math.max(...rows, ...columns) >= names.length) {
    throw new PasteError(`The ${cells.length} × ${width} pasted cells do not fit here, with ${names.length} assets.`);
  }

  const pasted = squareOf(names.length, () => undefined);
  cells.forEach((line, down) =>
    line.forEach((cell, across) => {
      if (isLabel(cell)) throw new PasteError(`“${cell}”, in pasted row ${down + 1}, is not a number.`);
      pasted[rows[down]][columns[across]] = correlation.read(cell);
    }),
  );
  return squareOf(names.length, (down, across) => pasted[down][across] ?? pasted[across][down] ?? matrix[down][across]);
}
