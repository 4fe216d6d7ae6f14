// The request being edited. The form changes it in place, so whatever the form cannot show is kept.

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

export const keyOf = (path) => path.join(".");

export const valueAt = (request, path) => path.reduce((value, step) => value?.[step], request);

/** `undefined` removes the field, which gives it its default. */
export function setAt(request, path, value) {
  const parent = path.slice(0, -1).reduce((outer, step) => (outer[step] ??= {}), request);
  if (value === undefined) delete parent[path.at(-1)];
  else parent[path.at(-1)] = value;
}

export function fitsForm(request) {
  const { market, contract, method, greeks } = request ?? {};
  const hasAssets = Array.isArray(market?.assets) && market.assets.every(isObject);
  return hasAssets && isObject(contract) && isObject(method ?? {}) && Array.isArray(greeks ?? []);
}

export const namesOf = (request) => request.market.assets.map((asset, index) => String(asset.name ?? index + 1));

export const squareOf = (size, entry) =>
  Array.from({ length: size }, (_, row) => Array.from({ length: size }, (_, column) => entry(row, column)));

/** The correlation as a matrix, with null for a missing pair; null itself if it is not in a form that fits. */
export function matrixOf(request) {
  const names = namesOf(request);
  const given = request.market.correlation ?? null;
  const filled = (entry) => squareOf(names.length, (row, column) => (row === column ? 1 : entry(row, column)));
  if (!Array.isArray(given)) return isObject(given) ? null : filled(() => given);
  if (!given.every(Array.isArray)) return null;
  if (given.length === names.length && given.every((row) => row.length === names.length && !names.includes(row[0]))) {
    return given;
  }
  const matrix = filled(() => null);
  for (const [first, second, value] of given) {
    const [row, column] = [names.indexOf(first), names.indexOf(second)];
    if (row < 0 || column < 0 || matrix[row][column] !== null) return null;
    matrix[row][column] = matrix[column][row] = value;
  }
  return matrix;
}

/** Puts correlations and weights that go by name into the order of the assets, so that they survive a renaming. */
export function byPosition(request) {
  const { market, contract } = request;
  const names = namesOf(request);
  if (Array.isArray(market.correlation)) market.correlation = matrixOf(request) ?? market.correlation;
  const named = isObject(contract.weights) ? Object.keys(contract.weights) : [];
  if (named.length && named.length === names.length && names.every((name) => named.includes(name))) {
    contract.weights = names.map((name) => contract.weights[name]);
  }
}

export function addAsset(request) {
  const [names, matrix] = [namesOf(request), matrixOf(request)];
  let number = names.length + 1;
  while (names.includes(`Asset${number}`)) number += 1;
  request.market.assets.push({ name: `Asset${number}`, spot: 100, volatility: 0.2 });
  // The new weight and correlations stay blank: a guess would be priced without a word.
  if (Array.isArray(request.contract.weights)) request.contract.weights.push(null);
  if (matrix && Array.isArray(request.market.correlation)) {
    const entry = (row, column) => (row === column ? 1 : (matrix[row]?.[column] ?? null));
    request.market.correlation = squareOf(names.length + 1, entry);
  }
}

export function removeAsset(request, index) {
  const without = (list) => list.filter((_, position) => position !== index);
  const { market, contract } = request;
  const matrix = Array.isArray(market.correlation) && matrixOf(request);
  if (matrix) market.correlation = without(matrix).map(without);
  if (Array.isArray(contract.weights)) contract.weights = without(contract.weights);
  market.assets = without(market.assets);
  if (market.assets.length < 2) delete market.correlation;
}

/** JSON with each short list or object on one line. */
export function prettyJson(value, indent = "") {
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const inner = `${indent}  `;
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const members = Array.isArray(value)
    ? value.map((item) => prettyJson(item, inner))
    : Object.entries(value).map(([name, item]) => `${JSON.stringify(name)}: ${prettyJson(item, inner)}`);
  const line = open + members.join(", ") + close;
  if (line.length + indent.length <= 52 && !line.includes("\n")) return line;
  return `${open}\n${inner}${members.join(`,\n${inner}`)}\n${indent}${close}`;
}
