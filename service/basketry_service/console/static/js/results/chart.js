// A line with its error band, drawn by uPlot.

import { fill } from "../dom.js";
import { rounded } from "../format.js";

const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(name);
const FONT = "12px system-ui, sans-serif";

function axis(options) {
  const grid = { stroke: colour("--line"), width: 1 };
  return { stroke: colour("--muted"), font: FONT, grid, ticks: { show: false }, ...options };
}

const tickText = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 10 });

/** `x` has a `label` and a `format`. */
export class BandChart {
  #plot = null;
  #points = [];
  #resizing = new ResizeObserver(() => this.#plot?.setSize(this.#size()));

  constructor(node, x, height) {
    Object.assign(this, { node, x, height });
  }

  /** Each point has `x`, `price` and `error`. Fewer than two make no chart. */
  show(points) {
    this.#points = points;
    if (points.length < 2) return this.#clear();
    const edge = (sign) => points.map(({ price, error }) => (error === null ? null : price + sign * error));
    const data = [points.map(({ x }) => x), points.map(({ price }) => price), edge(1), edge(-1)];
    if (this.#plot) return this.#plot.setData(data);
    this.#plot = new uPlot(this.#options(), data, this.node);
    this.#resizing.observe(this.node);
  }

  #clear() {
    this.#resizing.disconnect();
    this.#plot?.destroy();
    this.#plot = null;
    fill(this.node);
  }

  #size() {
    return { width: this.node.clientWidth, height: this.height };
  }

  #options() {
    const edge = { class: "edge", stroke: colour("--band"), points: { show: false } };
    const reading = (_, price, __, index) => {
      if (price === null) return "–";
      const text = rounded(price, this.#points[index].error);
      return text.error === null ? text.value : `${text.value} ± ${text.error}`;
    };
    return {
      ...this.#size(),
      padding: [8, 20, 0, 0],
      cursor: { y: false, drag: { x: false }, points: { show: false } },
      legend: { markers: { show: false } },
      scales: { x: { time: false } },
      axes: [
        axis({ size: 24, space: 70, values: (_, ticks) => ticks.map(this.x.format) }),
        axis({
          values: (_, ticks) => ticks.map(tickText),
          size: (_, labels) => 14 + 7.5 * Math.max(3, ...(labels ?? []).map((label) => label.length)),
        }),
      ],
      series: [
        { label: this.x.label, value: (_, x) => (x === null ? "–" : this.x.format(x)) },
        { label: "Price", stroke: colour("--accent"), width: 2, points: { fill: colour("--accent") }, value: reading },
        edge,
        edge,
      ],
      bands: [{ series: [2, 3], fill: colour("--band") }],
    };
  }
}
