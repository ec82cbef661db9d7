// The strip that shows the whole recording, and in it the part that is in view. A drag selects a part; a click goes there.

import { clamp } from "../common/rotation.js";
import { Surface, translucent } from "../common/surface.js";
import { rangeOf } from "../plots/axes.js";
import { MARGIN, frameOf, paintMarks, paintSeries } from "../plots/chart.js";

const RATE = { key: "rate", colour: "rate" };
const MIN_DRAG_PIXELS = 4;
const MARK_HEIGHT = 4;

export class Overview {
  #surface;
  #timeline;
  #take = null;

  constructor(canvas, timeline, goTo) {
    this.#timeline = timeline;
    this.#surface = new Surface(canvas, (surface) => this.#take && this.#paint(surface));
    const timeOf = ({ offsetX }) => {
      const share = clamp((offsetX - MARGIN.left) / (canvas.clientWidth - MARGIN.left - MARGIN.right), 0, 1);
      return this.#take.startT + share * (this.#take.endT - this.#take.startT);
    };
    let start = null;
    const isDrag = (event) => start.isDrag ||= Math.abs(event.clientX - start.clientX) > MIN_DRAG_PIXELS;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      start = { clientX: event.clientX, t: timeOf(event), isDrag: false };
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!canvas.hasPointerCapture(event.pointerId) || !isDrag(event)) return;
      timeline.show(Math.min(start.t, timeOf(event)), Math.max(start.t, timeOf(event)));
    });
    canvas.addEventListener("pointerup", (event) => {
      if (!canvas.hasPointerCapture(event.pointerId) || isDrag(event)) return;
      timeline.pan(start.t - timeline.timeAt(0.5));
      goTo(start.t);
    });
  }

  show(take) {
    this.#take = take;
    this.#surface.invalidate();
  }

  #paint(surface) {
    const { startT: from, endT, rows, overview, summary: { gaps, doubts } } = this.#take;
    const to = Math.max(endT, from + this.#take.stepS);
    const frame = frameOf(surface, { from, to }, [0, rangeOf(overview.points, [RATE], 16)[1]], { ...MARGIN, top: 2 });
    const { context, colours } = surface;
    const { left, right, top, bottom, x } = frame;
    paintMarks(surface, frame, { from, to, rows, gaps });
    paintSeries(surface, { ...frame, y: (value) => Math.max(frame.y(value), top + 2 * MARK_HEIGHT) }, RATE, overview.runs);
    for (const row of rows) {
      context.fillStyle = row.trick ? colours.trick : colours.spin;
      const height = top + (row.trick ? 0 : MARK_HEIGHT);
      context.fillRect(x(row.start_t), height, Math.max(x(row.end_t) - x(row.start_t), 2), MARK_HEIGHT - 1);
    }
    if (doubts.length) { // a doubt holds for the whole recording
      context.setLineDash([2, 5]);
      surface.stroke([[left, bottom + 1], [right, bottom + 1]], colours.warn, 2);
      context.setLineDash([]);
    }
    const [viewLeft, viewRight] = [this.#timeline.from, this.#timeline.to].map((t) => clamp(x(t), left, right));
    context.fillStyle = translucent(colours.card, 0.55);
    context.fillRect(left - 1, 0, viewLeft - left + 1, surface.height);
    context.fillRect(viewRight, 0, right - viewRight + 1, surface.height);
    Object.assign(context, { strokeStyle: colours.accent, lineWidth: 1.5 });
    context.strokeRect(viewLeft, 1, Math.max(viewRight - viewLeft, 1), surface.height - 2);
    surface.text("all", left - 7, surface.height / 2, { align: "right" });
  }
}
