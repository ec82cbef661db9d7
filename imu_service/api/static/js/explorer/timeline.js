// The part of a recording that is in view, and the wheel, drags and pinches that change it.

import { clamp } from "../common/rotation.js";

const MIN_SAMPLES_IN_VIEW = 4;
const ZOOM_PER_WHEEL_PIXEL = 0.003;
const PIXELS_PER_WHEEL_LINE = 30;
const MAX_CLICK_PIXELS = 4; // a pointer that moves further is dragging

export class Timeline {
  from = 0;
  to = 1;
  #limits = { startT: 0, endT: 1, leastS: 1 };
  #changed;

  constructor(changed) {
    this.#changed = changed;
  }

  get spanS() {
    return this.to - this.from;
  }

  get isWhole() {
    return this.from <= this.#limits.startT && this.to >= this.#limits.endT;
  }

  timeAt(share) {
    return this.from + share * this.spanS;
  }

  /** Takes its limits from a Take. The caller then sets the view. */
  limitTo({ startT, endT, stepS }) {
    const leastS = MIN_SAMPLES_IN_VIEW * stepS;
    this.#limits = { startT, endT: Math.max(endT, startT + leastS), leastS };
  }

  show(from, to) {
    const { startT, endT, leastS } = this.#limits;
    const spanS = Math.max(to - from, leastS);
    const start = clamp((from + to - spanS) / 2, startT, endT - spanS);
    [this.from, this.to] = spanS >= endT - startT ? [startT, endT] : [start, start + spanS];
    this.#changed();
  }

  showAll() {
    this.show(this.#limits.startT, this.#limits.endT);
  }

  /** `factor` is how much longer the view gets. The time `t` stays where it is. */
  zoom(factor, t) {
    const limited = Math.max(factor, this.#limits.leastS / this.spanS);
    this.show(t - (t - this.from) * limited, t + (this.to - t) * limited);
  }

  pan(seconds) {
    this.show(this.from + seconds, this.to + seconds);
  }

  /** Turns the page if `t` has left the view. */
  follow(t) {
    if (t < this.from || t > this.to) this.pan(t - this.timeAt(t < this.from ? 0.9 : 0.1));
  }
}

/** `listeners` has `hover(t or null)` and `click(t)`. */
export function listenForGestures(root, charts, timeline, listeners) {
  const timeOf = (event) => timeline.timeAt(clamp(charts.shareAt(event), 0, 1));
  const pressed = new Map(); // each pointer's latest event
  let draggedPixels = 0;

  root.addEventListener("wheel", (event) => {
    event.preventDefault();
    const [across, down] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? PIXELS_PER_WHEEL_LINE : 1));
    if (Math.abs(across) > Math.abs(down)) timeline.pan((across / charts.pixels) * timeline.spanS);
    else timeline.zoom(Math.exp(down * ZOOM_PER_WHEEL_PIXEL), timeOf(event));
    listeners.hover(timeOf(event));
  }, { passive: false });

  root.addEventListener("pointerdown", (event) => {
    if (event.button || event.target.closest("button")) return;
    root.setPointerCapture(event.pointerId);
    if (!pressed.size) draggedPixels = 0;
    pressed.set(event.pointerId, event);
  });
  root.addEventListener("pointermove", (event) => {
    const last = pressed.get(event.pointerId);
    if (!last) return listeners.hover(timeOf(event));
    pressed.set(event.pointerId, event);
    draggedPixels += Math.abs(event.clientX - last.clientX);
    const other = [...pressed.values()].find((each) => each !== event);
    if (!other) return timeline.pan(((last.clientX - event.clientX) / charts.pixels) * timeline.spanS);
    const [before, now] = [last, event].map(({ clientX }) => Math.max(Math.abs(clientX - other.clientX), 20));
    return timeline.zoom(before / now, timeOf(other));
  });
  root.addEventListener("pointerup", (event) => {
    if (pressed.delete(event.pointerId) && draggedPixels <= MAX_CLICK_PIXELS) listeners.click(timeOf(event));
  });
  root.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
  root.addEventListener("pointerleave", () => listeners.hover(null));
}
