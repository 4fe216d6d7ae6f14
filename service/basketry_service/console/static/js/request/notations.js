// How a control's text becomes a value, and back. Text that is no number passes unchanged, for the service to refuse.

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

const tidy = (number) => Number(number.toPrecision(14));

function readNumber(text) {
  const bare = text.trim().replace("−", "-");
  if (bare === "") return undefined;
  return NUMBER.test(bare) && Number.isFinite(Number(bare)) ? Number(bare) : bare;
}

function readPercent(text) {
  const value = readNumber(text.replace(/\s*%\s*$/, ""));
  return typeof value === "number" ? tidy(value / 100) : value;
}

export const plain = { read: (text) => text.trim() || undefined, write: String };
export const code = { read: String, write: String };
export const number = { read: readNumber, write: String };
export const percent = {
  read: readPercent,
  write: (value) => String(typeof value === "number" ? tidy(value * 100) : value),
};
export const times = {
  read: (text) =>
    text
      .split(/,\s+|[;\s]+/)
      .filter(Boolean)
      .map(readNumber),
  write: (values) => values.join(", "),
};

/** No correlation reaches a thousand, so here a comma can only be a decimal one. */
export const correlation = {
  read: (text) => (text.includes("%") ? readPercent : readNumber)(text.replace(",", ".")),
  write: String,
};
