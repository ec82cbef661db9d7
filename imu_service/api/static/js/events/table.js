// The table of spins and tricks, for the dashboard and the explorer alike.

import { element } from "../common/dom.js";
import { fixed, moment } from "../common/format.js";
import { FLAG_WORDS, affected, direction, doubtsOf, size, turns } from "./words.js";

const DATE_AND_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: "short", timeStyle: "medium" });

export class EventTable {
  #body;
  #actions;
  #made = new Map(); // by what a row shows, so that an unchanged row keeps its element, and its focus

  /** `actions` may have `pick(row)`, for a click on a row, and `compare(row)`, which gets a button of its own. */
  constructor(body, actions) {
    this.#body = body;
    this.#actions = actions;
  }

  /** `picks` is whether a click does anything, and `latestS` the end of the recording, where that is known. */
  show(rows, sensor, { picks = true, latestS } = {}) {
    const doubts = (row) => doubtsOf(row.subject, sensor);
    const signatureOf = (row) => JSON.stringify([row.key, row.label, row.flags, affected(doubts(row)), picks]);
    const wanted = new Map(rows.map((row) => [signatureOf(row), row]));
    for (const [signature, { line }] of this.#made) {
      if (wanted.has(signature)) continue;
      line.remove();
      this.#made.delete(signature);
    }
    let next = this.#body.firstChild;
    for (const [signature, row] of wanted) {
      if (!this.#made.has(signature)) this.#made.set(signature, { row, line: this.#makeLine(row, doubts(row), picks, latestS) });
      const { line } = this.#made.get(signature);
      if (line === next) next = line.nextSibling;
      else this.#body.insertBefore(line, next);
    }
  }

  /** Marks the chosen row and the one that is laid over it; either may be null. */
  mark(chosen, compared) {
    for (const { row, line } of this.#made.values()) {
      line.ariaCurrent = row.key === chosen?.key ? "true" : null;
      line.querySelector(".compare")?.setAttribute("aria-pressed", row.key === compared?.key);
    }
  }

  #makeLine(row, doubts, picks, latestS) {
    const { subject } = row;
    const { pick, compare } = this.#actions;
    const cell = (className, ...content) => element("td", { className }, ...content);
    const span = (className, ...content) => element("span", { className }, ...content);
    const label = element(picks ? "button" : "span", { className: `label ${row.trick ? "trick" : "spin"}` }, row.label);
    const tags = row.flags.map((flag) => element("abbr", { className: "tag", title: FLAG_WORDS[flag] ?? flag }, flag));
    const line = element("tr", { className: picks ? "picks" : "" },
      cell("time", span("", moment(row.start_t, 1, latestS)), element("small", {}, when(subject.start_unix))),
      cell("what", label, " ", span("direction", direction(subject)), " ", span("flags", ...tags)),
      cell("number degrees", size(subject, 1)),
      cell("number turns", turns(subject)),
      cell("number duration", fixed(subject.duration_s, 2, " s")),
      cell("number peak", fixed(subject.peak_rate_dps, 0, "°/s")));
    line.dataset.doubts = affected(doubts);
    line.title = doubts.map(({ message }) => message).join("\n");
    if (compare) {
      const title = "Lay this one over the others, aligned at their starts";
      line.append(cell("action", element("button", { className: "compare", title }, "Overlay")));
    }
    line.addEventListener("click", ({ target }) => (target.closest(".compare") ? compare(row) : picks && pick(row)));
    return line;
  }
}

function when(unix) {
  const date = new Date(unix * 1000);
  if (unix === null || isNaN(date)) return "";
  return date.toDateString() === new Date().toDateString() ? date.toLocaleTimeString() : DATE_AND_TIME.format(date);
}
