// How a control's text becomes a value, and back. Text that cannot be read passes unchanged, for the service to refuse.

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const WITH_POINT = /^[+-]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d+)?$/;
const WITH_COMMA = /^[+-]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d+)?$/;
const MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split(" ");

export const tidy = (number) => Number(number.toPrecision(14));

const bareOf = (text) => text.trim().replace("−", "-");

/** The decimal mark that these texts prove, if they prove just one. */
export function decimalMarkOf(texts) {
  const bare = texts.map((text) => bareOf(text.replace("%", "")));
  const proves = (own, other) => bare.some((text) => own.test(text) && !other.test(text));
  const [point, comma] = [proves(WITH_POINT, WITH_COMMA), proves(WITH_COMMA, WITH_POINT)];
  return point === comma ? null : point ? "." : ",";
}

/** With no `mark` known, 1,000 could be either, and stays text. */
function readNumber(text, mark = null) {
  const bare = bareOf(text);
  if (bare === "") return undefined;
  mark = decimalMarkOf([bare]) ?? mark;
  const [form, grouping] = mark === "," ? [WITH_COMMA, "."] : [WITH_POINT, ","];
  const digits = mark && form.test(bare) ? bare.replaceAll(grouping, "").replace(",", ".") : bare;
  return NUMBER.test(digits) && Number.isFinite(Number(digits)) ? Number(digits) : bare;
}

/** No percentage here reaches a thousand, so a comma can only be a decimal one. */
function readPercent(text) {
  const value = readNumber(text.replace(/\s*%\s*$/, "").replace(",", "."));
  return typeof value === "number" ? tidy(value / 100) : value;
}

const SLASHED = /^(\d{1,2})[/-](\d{1,2})[/-](\d{4}|\d{2})$/;

/** Whether dates such as 01/02/2027 start with the month: as some date among them proves, or else as the browser has it. */
export function isMonthFirst(texts) {
  const parts = texts.map((text) => text.trim().match(SLASHED)).filter(Boolean);
  if (parts.some(([, first]) => first > 12)) return false;
  if (parts.some(([, , second]) => second > 12)) return true;
  return (
    new Intl.DateTimeFormat(navigator.language)
      .formatToParts()
      .find(({ type }) => type !== "year" && type !== "literal").type === "month"
  );
}

function readDate(text, monthFirst = isMonthFirst([text])) {
  const bare = text.trim();
  const slashed = bare.match(SLASHED);
  const worded = bare.match(/^(\d{1,2})\.?[ -]?([a-z]{3})[a-z]*\.?[ -]?(\d{4}|\d{2})$/i);
  let [, day, month, year] = slashed ?? worded ?? bare.match(/^(\d{1,2})\.(\d{1,2})\.(\d{4}|\d{2})$/) ?? [];
  if (worded) month = MONTHS.indexOf(month.toLowerCase()) + 1;
  if (slashed && monthFirst) [day, month] = [month, day];
  if (!month) return bare || undefined;
  return [year.padStart(4, "20"), String(month).padStart(2, "0"), day.padStart(2, "0")].join("-");
}

function readTime(text, monthFirst) {
  const value = readNumber(text);
  return typeof value === "string" ? readDate(value, monthFirst) : value;
}

export const isDateOrTenor = (value) => /^(\d{4}-\d\d-\d\d|\d+[dwmy])$/i.test(value);

const wordsOf = (text) => text.split(/,\s+|[;\s]+/).filter(Boolean);
const writePercent = (value) => String(typeof value === "number" ? tidy(value * 100) : (value ?? "none"));

export const plain = { read: (text) => text.trim() || undefined, write: String };
export const code = { read: String, write: String };
export const number = { read: readNumber, write: String };
export const numbers = {
  read: (text) => wordsOf(text).map((word) => readNumber(word)),
  write: (values) => [values].flat().join("; "),
};

// `isEchoed`: once typed, the text is replaced by what was understood.
export const date = { read: readDate, write: String, isEchoed: true };
export const time = { read: readTime, write: String, isEchoed: true };
export const times = {
  read: (text) => wordsOf(text).map((word, _, words) => readTime(word, isMonthFirst(words))),
  write: (values) => [values].flat().join(", "),
  isEchoed: true,
};
export const optionalTimes = { ...times, read: (text) => (text.trim() ? times.read(text) : undefined) };
export const calendars = {
  read: (text) => (wordsOf(text).length > 1 ? wordsOf(text) : plain.read(text)),
  write: times.write,
};

/** Below `least`, a percentage is likelier to be a decimal that was typed as the JSON has it. */
const percentFrom = (least) => ({ read: readPercent, write: writePercent, least });
export const volatility = percentFrom(0.015);
export const rate = percentFrom(0.001);
export const level = percentFrom(0.02);

/** One percentage, or one for each observation. */
export const oneOrEach = (notation) => ({
  ...notation,
  read(text) {
    const values = wordsOf(text.replace(/\s+%/g, "%")).map((word) => (/^none$/i.test(word) ? null : readPercent(word)));
    return values.length > 1 ? values : values[0];
  },
  write: (values) => [values].flat().map(writePercent).join("; "),
});

/** No correlation reaches a thousand, so here a comma can only be a decimal one. */
export const correlation = {
  read: (text) => (text.includes("%") ? readPercent : readNumber)(text.replace(",", ".")),
  write: String,
};
