// The table of assets, which takes typing or a block pasted from a spreadsheet.

import { button, byId, element, table } from "../dom.js";
import { doubtKey } from "./doubts.js";
import { addAsset, namesOf, removeAsset, setAt } from "./draft.js";
import { decimalMarkOf, number, plain, rate, volatility } from "./notations.js";
import { cellsOf, PasteError } from "./paste.js";
import { isByPerformance, performanceNote, weightFor } from "./performance.js";

const COLUMNS = [
  { name: "name", title: "Name", notation: plain, heading: /^(name|asset|underlying|ticker)/i },
  { name: "spot", title: "Spot", notation: number, heading: /^(spot|price|last|close)/i },
  { name: "volatility", title: "Volatility %", notation: volatility, heading: /^(implied )?vol(?!ume)/i },
  { name: "dividend_yield", title: "Yield %", notation: rate, heading: /yield/i, placeholder: "0" },
  { name: "weight", title: "Weight", notation: number, heading: /^weight/i },
];

/** Adds a row, whose weight follows its spot where the others' do. */
export function addRow(request) {
  const follows = isByPerformance(request);
  addAsset(request);
  if (follows) request.contract.weights = request.market.assets.map(({ spot }) => weightFor(spot));
}

export function assetTable(controls, onRename) {
  const { request } = controls;
  const columns = request.contract.type === "option" ? COLUMNS : COLUMNS.slice(0, -1);
  const rows = request.market.assets.map((_, index) => assetRow(controls, index, columns, onRename));
  return table("entry", ["Asset", ...columns.slice(1).map(({ title }) => title), ""], rows);
}

function setWeight(request, index, weight = null) {
  const { contract } = request;
  contract.weights = namesOf(request).map((_, at) => (at === index ? weight : (contract.weights?.[at] ?? null)));
  if (contract.weights.every((each) => each === null)) delete contract.weights;
}

function store(request, index, name, value) {
  const follows = isByPerformance(request);
  if (name === "weight") setWeight(request, index, value);
  else setAt(request, ["market", "assets", index, name], name === "name" ? (value ?? "") : value);
  if (name === "spot" && follows) request.contract.weights[index] = weightFor(value);
}

function assetRow(controls, index, columns, onRename) {
  const { request } = controls;
  const { contract } = request;
  const inputs = columns.map(({ name, title, notation, placeholder }, column) => {
    const isWeight = name === "weight";
    if (isWeight && contract.weights && !Array.isArray(contract.weights)) {
      return controls.inJson(["contract", "weights"], "JSON");
    }
    const equal = ["max", "min"].includes(contract.on) ? "1" : `1/${request.market.assets.length}`;
    return controls.input(isWeight ? ["contract", "weights", index] : ["market", "assets", index, name], notation, {
      "aria-label": `${title} of asset ${index + 1}`,
      placeholder: isWeight && !contract.weights ? equal : placeholder,
      onpaste: (event) =>
        controls.paste(event, ["market"], (text) => pasteAssets(controls, columns, text, index, column)),
      store(value) {
        store(request, index, name, value);
        if (name === "name") onRename();
        if (name === "spot" && isByPerformance(request)) inputs[4].value = contract.weights[index] ?? "";
        byId("comparison")?.replaceWith(performanceNote(controls));
      },
    });
  });
  const remove = button("×", () => controls.reshape(() => removeAsset(request, index)), {
    class: "plain remove",
    "aria-label": `Remove asset ${index + 1}`,
    "data-key": `remove-${index}`,
    disabled: request.market.assets.length < 2,
  });
  const solvable = element("div", { class: "beside" }, inputs[2], controls.solveButton("Volatility", inputs[2]));
  return [...inputs.with(2, solvable), remove];
}

/** Fills from the cell at `row` and `column`, or by the block's own headings, and adds rows as needed. */
function pasteAssets({ request, editor }, columns, text, row, column) {
  const cells = cellsOf(text);
  const headed = cells[0].map((cell) => columns.find(({ heading }) => heading.test(cell)));
  const hasHeader =
    cells.length > 1 && cells[0].every((cell) => !/^[-+\d.,%\s]+$/.test(cell)) && headed.slice(1).some(Boolean);
  if (hasHeader && headed.includes(undefined)) {
    throw new PasteError(
      `The table has no column “${cells[0][headed.indexOf(undefined)]}”. Copy the block without it.`,
    );
  }
  const [targets, lines] = hasHeader ? [headed, cells.slice(1)] : [columns.slice(column), cells];
  const mark = decimalMarkOf(lines.flat());
  const read = (cell, across, down) => {
    if (!targets[across]) throw new PasteError(`The pasted cells are too wide: ${targets.length} columns fit here.`);
    const value = targets[across].notation.read(cell, mark);
    if (typeof value === "string" && targets[across].notation !== plain) {
      throw new PasteError(`“${cell}”, in pasted row ${down + 1}, is not a clear number.`);
    }
    return value;
  };
  const values = lines.map((line, down) => line.map((cell, across) => read(cell, across, down)));
  values.forEach((line, down) => {
    if (row + down >= request.market.assets.length) {
      addRow(request);
      // What the block leaves out stays blank: a guess would be priced without a word.
      for (const name of ["spot", "volatility"]) store(request, row + down, name, undefined);
    }
    line.forEach((value, across) => {
      store(request, row + down, targets[across].name, value);
      if (lines[down][across].includes("%")) editor.meant.add(doubtKey(targets[across].notation, value));
    });
  });
}
