// The stack of charts on one time axis, with their legends and cursors, for the dashboard and the explorer alike.
// A cursor is an element above the canvases, so that moving it repaints nothing.

import { element, setText } from "../common/dom.js";
import { fixed } from "../common/format.js";
import { Surface } from "../common/surface.js";
import { rangeOf } from "./axes.js";
import { MARGIN, paintChart, paintTimeAxis } from "./chart.js";

const single = (key) => [{ key, name: key, colour: key }];
const axes = (prefix) => [..."xyz"].map((letter) => ({ key: prefix + letter, name: letter, colour: letter }));
const fitted = (least) => (points, series) => rangeOf(points, series, least);

/** `doubted` names the quantities whose doubts mark the chart; `optional` charts show only where there is data. */
const CHARTS = {
  rate: {
    title: "Rate", unit: "°/s", series: single("rate"), digits: 1, doubted: "time degrees", namesEvents: true,
    range: (points, series) => [0, 1.15 * rangeOf(points, series, 16)[1]], // with room for the events' labels
  },
  turns: { title: "Turns", unit: "", series: single("turns"), digits: 2, doubted: "vertical degrees", range: fitted(0.1) },
  angles: {
    title: "Angles", unit: "°", digits: 1, doubted: "attitude", range: () => [-180, 180], steps: [45, 90, 180],
    series: [["yaw", "z"], ["pitch", "y"], ["roll", "x"]].map(([key, colour]) => ({ key, name: key, colour })),
    maxStep: 150, // yaw and roll wrap by 360°, and jump by about 180° where the nose passes the vertical
  },
  verticals: {
    title: "Verticals", unit: "", series: axes(""), digits: 3, doubted: "vertical", range: () => [-1, 1], steps: [0.5, 1],
  },
  gyro: { title: "Gyro", unit: "°/s", series: axes("g"), digits: 1, doubted: "gyro_unit", range: fitted(10), optional: true },
  accel: {
    title: "Accelerometer", unit: "g", series: axes("a"), digits: 2, doubted: "accel_unit", range: fitted(0.2), optional: true,
  },
};

export class Charts {
  view = { from: 0, to: 1, points: [], runs: [], rows: [] };
  #root;
  #charts;
  #axis;
  #lines = new Map();

  constructor(root) {
    this.#root = root;
    this.#charts = Object.entries(CHARTS).map(([name, chart]) => this.#build(name, chart));
    const canvas = element("canvas", { className: "time-axis" });
    root.append(canvas);
    this.#axis = new Surface(canvas, (surface) => paintTimeAxis(surface, this.view));
  }

  /**
   * `view` has `from`, `to`, `points`, `runs` and the `rows` of events. It may have `gaps`, the `chosen` row, an
   * `overlay` of other points and runs, and the keys of the `series` that there are, where the points may not tell.
   */
  show(view) {
    this.view = view;
    for (const { chart, figure, surface } of this.#charts) {
      const { key } = chart.series[0];
      const hasData = view.series?.includes(key) ?? view.points.some((point) => Number.isFinite(point[key]));
      figure.hidden = chart.optional && !hasData;
      surface.invalidate();
    }
    this.#axis.invalidate();
  }

  /** Fills the legends from a point, or empties them. `other` is the overlay's point. */
  showValues(point, other) {
    for (const { chart: { series, digits }, outputs } of this.#charts) {
      series.forEach(({ key }, i) => {
        const texts = [point, other].filter(Boolean).map((each) => valueText(each, key, digits));
        setText(outputs[i], texts.join(" | "));
      });
    }
  }

  /** Puts the line with this class name at a time, or hides it. */
  placeLine(className, t) {
    if (!this.#lines.has(className)) this.#lines.set(className, this.#root.appendChild(element("div", { className })));
    const line = this.#lines.get(className);
    const share = ((t ?? NaN) - this.view.from) / (this.view.to - this.view.from);
    line.hidden = !(share >= 0 && share <= 1);
    line.style.left = `calc(${MARGIN.left}px + ${share} * (100% - ${MARGIN.left + MARGIN.right}px))`;
  }

  /** How far across the plots a pointer is, from 0 to 1 while it is on them. */
  shareAt({ clientX }) {
    return (clientX - this.#root.getBoundingClientRect().left - MARGIN.left) / this.pixels;
  }

  get pixels() {
    return Math.max(this.#root.clientWidth - MARGIN.left - MARGIN.right, 1);
  }

  #build(name, chart) {
    const outputs = chart.series.map(({ key }) => element("output", { id: `plotted-${key}`, ariaLive: "off" }));
    const legend = chart.series.map((series, i) =>
      element("span", { className: `series ${series.colour}` }, chart.series.length > 1 ? series.name : "", outputs[i]));
    const unit = element("small", {}, chart.unit);
    const fold = element("button", { ariaExpanded: "true", title: "Fold or unfold this plot" }, chart.title, unit);
    const heading = element("b", {}, fold);
    heading.dataset.doubted = chart.doubted;
    const canvas = element("canvas");
    const figure = element("figure", { id: `plot-${name}`, hidden: Boolean(chart.optional) },
      element("figcaption", {}, heading, ...legend), element("div", {}, canvas));
    fold.addEventListener("click", () => (fold.ariaExpanded = String(!figure.classList.toggle("folded"))));
    this.#root.append(figure);
    return { chart, figure, outputs, surface: new Surface(canvas, (surface) => paintChart(surface, chart, this.view)) };
  }
}

function valueText(point, key, digits) {
  const [low, high] = [point[key], (point.high ?? point)[key]].map((value) => fixed(value, digits));
  return low === high ? low : `${low}…${high}`;
}
