// One take on the screen: the plots, the boards and the table, all following one cursor.

import { byId, fill, onClick } from "../common/dom.js";
import { moment } from "../common/format.js";
import { direction, size, turns } from "../events/words.js";
import { Charts } from "../plots/charts.js";
import { View } from "../scene/view.js";
import { EventList } from "./event-list.js";
import { Overlay } from "./overlay.js";
import { Overview } from "./overview.js";
import { Playhead } from "./playhead.js";
import { Timeline, listenForGestures } from "./timeline.js";

const RUN_UP = 0.35; // of an event's length, shown before and after it
const MIN_RUN_UP_S = 0.4;
const ZOOM_STEP = 2;

export class Viewer {
  take = null;
  timeline = new Timeline(() => this.showPlots());
  playhead = new Playhead(this.timeline, () => this.showCursor());
  #charts = new Charts(byId("charts"));
  #overview = new Overview(byId("overview"), this.timeline, (t) => this.playhead.goTo(t));
  #view = new View(byId("stage"), byId("other-board"));
  #list = new EventList({ pick: (row) => this.pick(row), compare: (row) => this.#compare(row) });
  #chosen = null;
  #overlay = null;
  #hoverT = null;

  constructor() {
    listenForGestures(byId("charts"), this.#charts, this.timeline, {
      hover: (t) => {
        this.#hoverT = t;
        this.showCursor();
      },
      click: (t) => this.playhead.goTo(t),
    });
    onClick("zoom-in", () => this.zoom(-1));
    onClick("zoom-out", () => this.zoom(1));
    onClick("zoom-all", () => this.timeline.showAll());
    onClick("overlay-off", () => this.#compare(this.#overlay.row));
    new ResizeObserver(() => this.showPlots()).observe(byId("charts"));
  }

  /** With `inPlace`, as after a change of settings, the view and the cursor stay. An overlay always stays. */
  open(take, inPlace) {
    const { timeline, playhead } = this;
    const keepsView = inPlace && !timeline.isWhole;
    playhead.pause();
    this.take = playhead.take = take;
    this.#chosen = null;
    timeline.limitTo(take);
    this.#list.show(take);
    this.#showChoice();
    if (keepsView) timeline.show(timeline.from, timeline.to);
    else timeline.showAll();
    playhead.goTo(inPlace ? playhead.t : take.startT);
  }

  /** Zooms to an event and plays it. */
  pick(row) {
    this.#chosen = row;
    const durationS = Math.max(row.subject.duration_s, this.#overlay?.row.subject.duration_s ?? 0);
    const runUpS = Math.max(RUN_UP * durationS, MIN_RUN_UP_S);
    this.#showChoice();
    this.timeline.show(row.start_t - runUpS, row.start_t + durationS + runUpS);
    this.playhead.playView();
    byId("stage").scrollIntoView({ block: "nearest", behavior: "smooth" }); // on a phone the table is far below it
  }

  /** The event above (-1) or below (1) the chosen one in the table. */
  pickNext(step) {
    const row = this.#list.next(this.#chosen, step);
    if (row) this.pick(row);
  }

  /** In (-1) or out (1), about the cursor if it is in view. */
  zoom(step) {
    const { timeline, playhead: { t } } = this;
    timeline.zoom(ZOOM_STEP ** step, t > timeline.from && t < timeline.to ? t : timeline.timeAt(0.5));
  }

  showPlots() {
    const { take, timeline: { from, to } } = this;
    if (!take) return;
    const { pixels } = this.#charts;
    const overlay = this.#isCompared() ? this.#overlay.plotted(take, this.#chosen, from, to, pixels) : null;
    const { gaps, series } = take.summary;
    const marks = { rows: take.rows, gaps, chosen: this.#chosen };
    this.#charts.show({ from, to, series, overlay, ...marks, ...take.plotted(from, to, pixels) });
    this.#overview.show(take);
    this.showCursor();
  }

  showCursor() {
    const { take, playhead } = this;
    if (!take) return;
    const t = playhead.isPlaying ? playhead.t : (this.#hoverT ?? playhead.t);
    this.#charts.placeLine("playhead", playhead.t);
    this.#charts.placeLine("cursor", this.#hoverT);
    fill({ position: `${moment(t, 3, take.endT)} / ${moment(take.endT, 1)}` });
    this.#showEvent(take.rows.find((row) => t >= row.start_t && t <= row.end_t && !row.tricksInside) ?? null);
    const sample = take.sampleAt(t);
    if (!sample) return;
    const other = this.#isCompared() ? this.#overlay.sampleAt(take, this.#chosen, t) : null;
    this.#charts.showValues(sample.inBreak ? {} : sample.point, other?.point);
    fill({ staleness: sample.inBreak ? "No data here" : "" });
    this.#view.show(poseOf(take, sample), { beside: other && poseOf(this.#overlay.take, other) });
  }

  #showEvent(underCursor) {
    const row = underCursor ?? this.#chosen;
    byId("counter").className = underCursor ? `spinning ${row.trick ? "trick" : ""}` : "";
    fill({
      "counter-title": row?.label ?? "",
      "counter-degrees": row ? size(row.subject, 0) : "",
      "counter-turns": row ? `${turns(row.subject)} turns` : "",
      "counter-words": row ? [direction(row.subject), ...row.flags].join(" · ") : "",
    });
  }

  #isCompared() {
    return Boolean(this.#overlay && this.#chosen && this.#overlay.row.key !== this.#chosen.key);
  }

  #compare(row) {
    this.#overlay = row.key === this.#overlay?.row.key ? null : new Overlay(this.take, row);
    this.#showChoice();
    if (this.#isCompared()) this.pick(this.#chosen);
    else this.showPlots();
  }

  #showChoice() {
    const [overlay, isCompared] = [this.#overlay, this.#isCompared()];
    this.#list.mark(this.#chosen, overlay?.row);
    byId("overlay-note").hidden = !overlay;
    byId("stage").classList.toggle("paired", isCompared);
    const name = overlay?.describe(this.take) ?? "";
    fill({
      "overlay-words": isCompared ? `Dashed lines and second values: ${name}` : `Now click another event, to compare it with ${name}`,
      "other-name": isCompared ? name : "",
    });
  }
}

function poseOf({ summary: { convention: { up, north } } }, { quaternion, axis }) {
  return { up, north, quaternion, axis, arc: null };
}
