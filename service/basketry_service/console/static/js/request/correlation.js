// The correlation grid.

import { note, rowHeading, table } from "../dom.js";
import { field, fields, section } from "./controls.js";
import { matrixOf, namesOf } from "./draft.js";
import * as notations from "./notations.js";
import { pastedInto } from "./paste.js";

const PATH = ["market", "correlation"];
const MOST_ASSETS = 40;

export function correlationSection(controls) {
  const { request } = controls;
  const [names, matrix] = [namesOf(request), matrixOf(request)];
  if (names.length < 2) return null;
  if (!matrix || names.length > MOST_ASSETS)
    return section("Correlation", PATH, controls.inJson(PATH, "Edit in the JSON"));

  const cells = matrix.map((values, row) => values.map((value, column) => cell(value, row, column)));
  const allPairs = controls.input(PATH, notations.correlation, {
    value: Array.isArray(request.market.correlation) ? null : request.market.correlation,
    "data-key": "all-pairs",
    onpaste: (event) => paste(event, [0, 0]),
    store(value) {
      if (value === undefined) return;
      request.market.correlation = value;
      for (const input of cells.flat()) if (!input.disabled) input.value = value;
    },
  });

  function cell(value, row, column) {
    return controls.input([...PATH, row, column], notations.correlation, {
      value,
      "aria-label": `Correlation of ${names[row]} and ${names[column]}`,
      disabled: row === column && value === 1,
      onpaste: (event) => paste(event, [row, column]),
      store(typed = null) {
        const whole = (request.market.correlation = structuredClone(matrixOf(request)));
        whole[row][column] = whole[column][row] = typed;
        if (row !== column) cells[column][row].value = typed ?? "";
        allPairs.value = "";
      },
    });
  }

  function paste(event, corner) {
    controls.paste(
      event,
      PATH,
      (text) => (request.market.correlation = pastedInto(matrixOf(request), names, text, corner)),
    );
  }

  const rows = cells.map((inputs, row) => [rowHeading(names[row]), ...inputs]);
  return section(
    "Correlation",
    PATH,
    table("entry correlation", ["", ...names], rows),
    fields(field("Same for all pairs", allPairs), note("Or paste a matrix from Excel into any cell.")),
  );
}
