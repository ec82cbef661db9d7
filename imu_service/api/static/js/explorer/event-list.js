// The explorer's table of events: its order, and how many of a long list are in the page.

import { byId, fill, onClick } from "../common/dom.js";
import { count } from "../common/format.js";
import { EventTable } from "../events/table.js";

const ROWS_AT_A_TIME = 300; // many thousand would make the page slow

export class EventList {
  #table;
  #take = null;
  #sorted = [];
  #shown = ROWS_AT_A_TIME;
  #marked = [null, null];

  constructor(actions) {
    this.#table = new EventTable(byId("spin-rows"), actions);
    byId("order").addEventListener("change", () => this.show(this.#take));
    onClick("more-events", () => this.#fill(this.#shown + ROWS_AT_A_TIME));
  }

  show(take) {
    const field = byId("order").value;
    this.#take = take;
    this.#sorted = field ? take.rows.toSorted((a, b) => b.subject[field] - a.subject[field]) : take.rows;
    fill({ "spin-count": count(take.rows.length) });
    byId("no-spins").hidden = take.rows.length > 0;
    this.#fill(ROWS_AT_A_TIME);
  }

  mark(chosen, compared) {
    this.#marked = [chosen, compared];
    this.#fill(Math.max(this.#shown, this.#sorted.indexOf(chosen) + 1));
    const [line, scroller] = [byId("spin-rows").querySelector("[aria-current]"), byId("event-scroller")];
    if (!line) return;
    const [inner, outer] = [line, scroller].map((each) => each.getBoundingClientRect());
    const headerBottom = outer.top + scroller.querySelector("thead").offsetHeight;
    scroller.scrollTop += Math.min(inner.top - headerBottom, 0) + Math.max(inner.bottom - outer.bottom, 0);
  }

  /** The row so many places below another; with none, the first. */
  next(row, step) {
    return this.#sorted[row ? this.#sorted.indexOf(row) + step : 0];
  }

  #fill(shown) {
    this.#shown = shown;
    this.#table.show(this.#sorted.slice(0, shown), this.#take.summary, { latestS: this.#take.endT });
    this.#table.mark(...this.#marked);
    byId("more-events").hidden = shown >= this.#sorted.length;
  }
}
