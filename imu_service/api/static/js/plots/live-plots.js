// The dashboard's plots: the span of time, the pause and the cursor. Short spans are drawn from the stream. Longer ones
// come from the server's history every few seconds, thinned there so that no peak is lost.

import { byId, fill, onClick } from "../common/dom.js";
import { moment } from "../common/format.js";
import { clamp } from "../common/rotation.js";
import { makeRow } from "../events/rows.js";
import { tryToGet } from "../link/api.js";
import { Charts } from "./charts.js";
import { fromEnvelope, nearest } from "./points.js";
import { rowsToShade } from "./shading.js";
import { MAX_SPAN_S, unbrokenRuns } from "./trace.js";

const KEY_STEPS = { ArrowLeft: -0.01, ArrowRight: 0.01 }; // in shares of the width
const LONG_REFRESH_MS = 2000; // ten minutes move by about a pixel in this time
const FRAME_MS = 1000 / 60;
const REST_FACTOR = 4;
const MAX_REST_MS = 400;
const NO_POINTS = { points: [], runs: [] };

export class LivePlots {
  #charts = new Charts(byId("charts"));
  #watch = null;
  #long = { ...NO_POINTS, dueMs: 0 };
  #frozen = null;
  #cursorShare = null;
  #isStale = false;
  #isPainting = false;

  constructor() {
    byId("plot-span").addEventListener("change", () => {
      this.#long = { ...NO_POINTS, dueMs: 0 };
      this.#invalidate();
    });
    onClick("plot-pause", () => this.pause(!this.#frozen));
    this.#listenForCursor(byId("charts"));
  }

  /** `watch` is null where there is no sensor. */
  show(watch) {
    if (watch !== this.#watch) this.#long = { ...NO_POINTS, dueMs: 0 };
    this.#watch = watch;
    if (!this.#frozen) this.#invalidate();
  }

  pause(paused) {
    this.#frozen = paused ? { points: [...(this.#watch?.trace.points ?? [])], rows: this.#rows() } : null;
    fill({ "plot-pause": paused ? "Resume plots" : "Pause plots" });
    byId("plot-pause").classList.toggle("primary", paused);
    this.#invalidate();
  }

  #rows() {
    const { rows = [], recordingRows, state } = this.#watch ?? {};
    if (recordingRows) return recordingRows;
    return state?.spin ? [...rows, { ...makeRow(null, state.spin, 0), end_t: state.t }] : rows;
  }

  /** After a slow paint the plots rest for a while, so that on a weak machine the board stays smooth. */
  async #invalidate() {
    this.#isStale = true;
    if (this.#isPainting) return;
    this.#isPainting = true;
    while (this.#isStale) {
      this.#isStale = false;
      this.#update();
      const startMs = await new Promise(requestAnimationFrame);
      const lateMs = (await new Promise(requestAnimationFrame)) - startMs - FRAME_MS;
      if (lateMs > 1) await new Promise((resolve) => setTimeout(resolve, Math.min(REST_FACTOR * lateMs, MAX_REST_MS)));
    }
    this.#isPainting = false;
  }

  #update() {
    const spanS = Number(byId("plot-span").value);
    const isLong = spanS > MAX_SPAN_S;
    if (isLong) this.#refreshLong(spanS);
    if (!isLong || this.#charts.view.points !== this.#long.points) {
      const view = isLong ? this.#longView() : this.#shortView(spanS);
      this.#charts.show({ ...view, rows: rowsToShade(view.points, this.#frozen?.rows ?? this.#rows()) });
    }
    this.#showCursor();
  }

  #shortView(spanS) {
    const all = this.#frozen?.points ?? this.#watch?.trace.points ?? [];
    const to = Math.max(all.at(-1)?.t ?? 0, spanS);
    const points = all.filter(({ t }) => t >= to - spanS);
    return { from: to - spanS, to, points, runs: unbrokenRuns(points) };
  }

  #longView() {
    const { points, runs } = this.#long;
    const from = points[0]?.t ?? 0;
    return { from, to: Math.max(points.at(-1)?.t ?? 0, from + 1), points, runs };
  }

  async #refreshLong(spanS) {
    const long = this.#long;
    if (!this.#watch?.state || performance.now() < long.dueMs || (this.#frozen && long.points.length)) return;
    long.dueMs = Infinity;
    const query = { sensor: this.#watch.sensor.name, span_s: spanS, columns: clamp(2 * this.#charts.pixels, 16, 4096) };
    const envelope = await tryToGet("explorer/live", query);
    Object.assign(long, envelope && fromEnvelope(envelope), { dueMs: performance.now() + LONG_REFRESH_MS });
    this.#invalidate();
  }

  /** The legends show values only under the cursor: the latest are in the readouts. */
  #showCursor() {
    const { from, to, points } = this.#charts.view;
    const point = this.#cursorShare === null ? null : nearest(points, from + this.#cursorShare * (to - from));
    this.#charts.showValues(point);
    this.#charts.placeLine("cursor", point?.t);
    fill({ "plotted-t": point ? `at ${moment(point.t, 2)}` : "" });
  }

  #listenForCursor(charts) {
    const moveTo = (share) => {
      this.#cursorShare = share === null ? null : clamp(share, 0, 1);
      this.#showCursor();
    };
    const point = (event) => moveTo(this.#charts.shareAt(event));
    charts.addEventListener("pointermove", point);
    charts.addEventListener("pointerdown", point);
    charts.addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && moveTo(null));
    charts.addEventListener("blur", () => moveTo(null));
    charts.addEventListener("keydown", (event) => {
      if (!KEY_STEPS[event.key]) return;
      event.preventDefault();
      moveTo((this.#cursorShare ?? 1) + KEY_STEPS[event.key]);
    });
  }
}
