// A result as CSV, in which no name can become a spreadsheet formula.

// A spreadsheet of another locale splits at other delimiters, so a cell can begin after any of them.
const FORMULA_START = /(^|[,;])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])/g;
const BYTE_ORDER_MARK = "\ufeff";

function written(value) {
  if (typeof value !== "string") return value ?? "";
  const text = value.replace(FORMULA_START, "$1'");
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function rowsOf(values, errors, labels = []) {
  if (values === null) return [];
  if (typeof values === "number") return [[labels[0], labels[1], labels.slice(2).join(":"), values, errors]];
  return Object.entries(values).flatMap(([name, inner]) => rowsOf(inner, errors?.[name], [...labels, name]));
}

export function csvOf(result) {
  const figures = rowsOf({ price: result.price, ...result.greeks }, { price: result.error, ...result.greek_errors });
  const rows = [["measure", "asset", "other_asset", "value", "error"], ...figures];
  return BYTE_ORDER_MARK + rows.map((row) => `${row.map(written).join(",")}\r\n`).join("");
}
