// All that the page knows of the chosen sensor, kept up to date.

import { rowsForPeople, rowsOfRuns } from "../events/rows.js";
import { MAX_SPAN_S, POINTS_PER_SECOND, Trace } from "../plots/trace.js";
import { sensorPath, tryToGet } from "./api.js";
import { MAX_EVENTS, Stream, newestEvents } from "./stream.js";

const REFILL_EVERY_MS = 500;
const EVENTS_EVERY_MS = 50; // a burst of events rebuilds the table once

export class Watch {
  state = null;
  spins = []; // oldest first
  tricks = [];
  rows = []; // of both, for the table
  recordingRows = null; // of the whole of a recording that is played, once the server has read it
  trace = new Trace();
  #recording = null; // its spins and tricks
  #listeners;
  #stateAtMs = 0;
  #sensorAtMs = 0;
  #refillAtMs = 0;
  #news = null; // events that are not in the rows yet

  /** `listeners` has `state(previous)`, `events()`, `alert()` and `sensor()`, called after each changes. */
  constructor(sensor, listeners) {
    this.sensor = sensor;
    this.#listeners = listeners;
    this.stream = new Stream(sensor.name, {
      opening: (spins, tricks) => {
        this.trace.clear(); // this may be a new server, with another clock
        this.#addEvents(spins, tricks);
        this.fetchRecordingRows();
      },
      state: (state) => this.#setState(state),
      spin_end: (spin) => this.#endSpin(spin),
      trick: (trick) => this.#addEvents([], [trick]),
      alert: () => this.#listeners.alert?.(),
      sensor: (news) => {
        this.setSensor(news);
        if (news.samples) this.#fetchState();
        else this.#setState(null);
      },
    });
  }

  close() {
    this.stream.close();
    this.#listeners = {};
  }

  get ageS() {
    return (performance.now() - this.#stateAtMs) / 1000;
  }

  get lastSpin() {
    return this.#last("spins");
  }

  get lastTrick() {
    return this.#last("tricks");
  }

  /** In a recording it is the last before the playhead. */
  #last(kind) {
    if (!this.sensor.playback) return this[kind].at(-1);
    return (this.#recording ?? this)[kind].findLast(({ end_t: endT }) => endT <= this.state?.t);
  }

  /** The answer to a question is dropped if news has overtaken it. */
  setSensor(sensor, askedAtMs = performance.now()) {
    if (askedAtMs < this.#sensorAtMs) return;
    const changed = (read) => JSON.stringify(read(sensor)) !== JSON.stringify(read(this.sensor));
    // Stored events may have been marked, or measured again.
    if (changed(({ doubts, warnings, playback }) => [doubts, warnings, playback?.key_prefix])) this.#fetchEvents();
    if (changed(({ playback }) => [playback?.duration_s, playback?.key_prefix])) this.fetchRecordingRows();
    this.sensor = sensor;
    this.#sensorAtMs = askedAtMs;
    this.#listeners.sensor?.();
  }

  /** Fills the trace from the server's history: on opening, after a tare, and where samples come in blocks. */
  async refill() {
    const { trace } = this;
    const { holeSince, epoch } = trace;
    if (holeSince === null || !trace.points.length || performance.now() < this.#refillAtMs) return;
    this.#refillAtMs = Infinity;
    trace.holeSince = null;
    const since = Math.max(holeSince, this.state.t - MAX_SPAN_S, 0);
    const history = await tryToGet("history", { sensor: this.sensor.name, since, hz: POINTS_PER_SECOND });
    this.#refillAtMs = performance.now() + REFILL_EVERY_MS;
    if (!history) trace.holeSince = holeSince;
    else if (trace.epoch === epoch) trace.patch(history);
    this.#listeners.state?.(this.state);
  }

  /** A silent or paused sensor sends no state, though its last one has an age, and changes with a tare. */
  async #fetchState() {
    const known = this.state;
    const state = await tryToGet("attitude", { sensor: this.sensor.name });
    if (!state || (this.state !== known && this.state?.seq !== state.seq)) return;
    this.#setState(state);
    this.#listeners.sensor?.();
  }

  #setState(state) {
    const previous = this.state;
    this.state = state;
    this.#stateAtMs = performance.now() - 1000 * (state?.age_s ?? 0);
    if (state) this.trace.add(state);
    else this.trace.clear();
    this.#listeners.state?.(previous);
    this.refill();
  }

  #endSpin(spin) {
    // A source that has stopped sends no newer state to say so.
    if (this.state?.spin?.key === spin.key) this.state.spin = null;
    this.#addEvents([spin], []);
  }

  async #fetchEvents() {
    const [spins = [], tricks = []] = await newestEvents(this.sensor.name);
    this.#addEvents(spins, tricks);
  }

  async fetchRecordingRows() {
    const found = this.sensor.playback && (await tryToGet(sensorPath(this.sensor.name, "playback")));
    this.#recording = found?.duration_s ? found : null;
    this.recordingRows = this.#recording && rowsForPeople(found.spins, found.tricks);
    this.#listeners.events?.();
  }

  #addEvents(spins, tricks) {
    if (!this.#news) setTimeout(() => this.#takeNews(), EVENTS_EVERY_MS);
    this.#news ??= { spins: [], tricks: [] };
    this.#news.spins.push(...spins);
    this.#news.tricks.push(...tricks);
  }

  #takeNews() {
    // The store also holds the events of other recordings that were served under this name.
    const isOwn = ({ key }) => key.startsWith(this.sensor.playback?.key_prefix ?? "");
    this.spins = merged(this.spins, this.#news.spins).filter(isOwn);
    this.tricks = merged(this.tricks, this.#news.tricks).filter(isOwn);
    this.#news = null;
    this.rows = rowsOfRuns(this.spins, this.tricks).slice(-MAX_EVENTS);
    this.#listeners.events?.();
  }
}

/** An event that is known already keeps its place, and takes its newer flags. */
function merged(known, news) {
  const byIdentity = new Map([...known, ...news].map((event) => [`${event.id} ${event.key}`, event]));
  return [...byIdentity.values()].slice(-MAX_EVENTS);
}
