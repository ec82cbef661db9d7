// An event that is laid over the chosen one, aligned at their starts. It may come from another sensor or recording.

import { moment } from "../common/format.js";
import { size } from "../events/words.js";
import { nearest } from "../plots/points.js";

export class Overlay {
  /** Its own copy of the take, since it looks at another part of it. */
  constructor(take, row) {
    this.take = take.copy();
    this.row = row;
  }

  describe(beneath) {
    const { file, sensor } = this.take.summary;
    const origin = [file !== beneath.summary.file && file.split(/[\\/]/).at(-1), sensor !== beneath.summary.sensor && sensor];
    const when = `at ${moment(this.row.start_t, 1, this.take.endT)}`;
    return [`${this.row.label} (${size(this.row.subject, 0)}) ${when}`, ...origin].filter(Boolean).join(", ");
  }

  /** Its points and runs on the time axis of `beneath`, with its turns starting from the same count. */
  plotted(beneath, chosen, from, to, pixels) {
    const shiftS = chosen.start_t - this.row.start_t;
    const own = this.take.plotted(from - shiftS, to - shiftS, pixels);
    const shiftTurns = this.#shiftTurns(beneath, chosen);
    const shifted = (point) => ({
      ...point,
      t: point.t + shiftS,
      turns: point.turns + shiftTurns,
      high: point.high && { ...point.high, turns: point.high.turns + shiftTurns },
    });
    return { points: own.points.map(shifted), runs: own.runs.map((run) => run.map(shifted)) };
  }

  /** As `Take.sampleAt`, for a time of `beneath`. */
  sampleAt(beneath, chosen, t) {
    const sample = this.take.sampleAt(this.row.start_t + t - chosen.start_t);
    if (!sample) return null;
    const turns = sample.point.turns + this.#shiftTurns(beneath, chosen);
    return { ...sample, point: sample.inBreak ? {} : { ...sample.point, turns } };
  }

  #shiftTurns(beneath, chosen) {
    return turnsAt(beneath, chosen.start_t) - turnsAt(this.take, this.row.start_t);
  }
}

const turnsAt = (take, t) => (take.sampleAt(t)?.point ?? nearest(take.overview.points, t)).turns;
