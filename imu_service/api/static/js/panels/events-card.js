// The dashboard's table of ended spins and tricks, newest first, its downloads, and the last trick in large type.

import { byId, fill, onClick, saveFile } from "../common/dom.js";
import { count, fixed } from "../common/format.js";
import { eventsCsv } from "../events/csv.js";
import { EventTable } from "../events/table.js";
import { direction, doubtsOf, size } from "../events/words.js";
import { MAX_EVENTS } from "../link/stream.js";
import { markOwnDoubts } from "../setup/doubts.js";

export class EventsCard {
  #table;
  #events = { spins: [], tricks: [] };

  /** `play(row)` goes to an event of a recording. */
  constructor(play) {
    this.#table = new EventTable(byId("spin-rows"), { pick: play });
    for (const kind of ["spins", "tricks"]) {
      onClick(`${kind}-csv`, () => saveFile(`${kind}.csv`, "text/csv", eventsCsv(kind, this.#events[kind], this.#events.sensor)));
    }
  }

  show({ spins, tricks, rows, sensor }) {
    this.#events = { spins, tricks, sensor };
    this.#table.show(rows.toReversed(), sensor, { picks: Boolean(sensor?.playback) });
    markOwnDoubts(byId("spin-rows").parentNode, rows.flatMap(({ subject }) => doubtsOf(subject, sensor)));
    fill({ "spin-count": rows.length < MAX_EVENTS ? count(rows.length) : `newest ${count(MAX_EVENTS)}` });
    byId("no-spins").hidden = rows.length > 0;
    for (const kind of ["spins", "tricks"]) byId(`${kind}-csv`).disabled = !this.#events[kind].length;
  }
}

export function showLastTrick({ lastTrick: trick, sensor }) {
  markOwnDoubts(byId("last-trick"), trick ? doubtsOf(trick, sensor) : []);
  const figures = trick && [
    size(trick, 0), direction(trick), fixed(trick.duration_s, 2, " s"), `peak ${fixed(trick.peak_rate_dps, 0, "°/s")}`,
  ];
  byId("last-trick").classList.toggle("none", !trick);
  fill({
    "trick-label": trick?.label ?? "None yet",
    "trick-words": trick ? [...figures, ...trick.flags].join(" · ") : "A jump, a flip or a throw shows here.",
  });
}
