// Tare, record and playback. Each shows only for a sensor that has it.

import { byId, element, fill, setList } from "../common/dom.js";
import { clock, fileSize } from "../common/format.js";
import { size } from "../events/words.js";
import { request, sensorPath } from "../link/api.js";

const RUN_UP_S = 0.5; // an event is played from this long before it
const MAX_MARKS = 500; // more would run together; the largest are kept

export class Controls {
  #watch = null;
  #seeking = false;

  constructor() {
    const onClick = (id, act) => byId(id).addEventListener("click", () => act(this.#watch.sensor));
    onClick("tare-heading", () => this.#send("POST", "tare"));
    onClick("tare-full", () => this.#send("POST", "tare", { query: { full: true } }));
    onClick("tare-none", () => this.#send("DELETE", "tare"));
    onClick("record", (sensor) => this.#send(sensor.recording ? "DELETE" : "POST", "recording"));
    onClick("play", (sensor) =>
      this.#play(sensor.status === "ended" ? { t: 0, paused: false } : { paused: !sensor.playback.paused }));
    byId("speed").addEventListener("change", ({ target }) => this.#play({ speed: Number(target.value) }));
    byId("seek").addEventListener("input", () => {
      this.#seeking = true;
      this.showPosition();
    });
    byId("seek").addEventListener("change", async ({ target }) => {
      await this.#play({ t: Math.min(target.valueAsNumber, Number(target.max)) });
      this.#seeking = false;
    });
  }

  show(watch) {
    if (watch !== this.#watch) fill({ "control-problem": "" });
    this.#watch = watch;
    const sensor = watch?.sensor;
    for (const name of ["tare", "recording", "playback"]) {
      byId(`${name}-controls`).hidden = !sensor?.controls.includes(name);
    }
    if (!sensor) return;
    for (const kind of ["none", "heading", "full"]) {
      byId(`tare-${kind}`).setAttribute("aria-pressed", kind === (sensor.tare ?? "none"));
      byId(`tare-${kind}`).disabled = !sensor.samples;
    }
    fill({ record: sensor.recording ? `Stop · ${fileSize(sensor.recording.bytes)}` : "Record" });
    byId("record").classList.toggle("recording", Boolean(sensor.recording));
    if (sensor.playback) showPlayback(sensor);
    this.showPosition();
  }

  showPosition() {
    const playback = this.#watch?.sensor.playback;
    if (!playback) return;
    const seek = byId("seek");
    const t = this.#seeking ? seek.valueAsNumber : playback.paused ? playback.t : (this.#watch.state?.t ?? playback.t);
    if (!this.#seeking) seek.value = t;
    fill({ position: `${clock(t)} / ${clock(playback.duration_s)}` });
  }

  /** The recording's events, under the slider. */
  showMarks(watch) {
    const { start_t: startT, duration_s: endT } = watch?.sensor.playback ?? {};
    const rows = (watch?.recordingRows ?? []).toSorted((a, b) => b.subject.degrees - a.subject.degrees).slice(0, MAX_MARKS);
    const marks = rows.map((row) => [row.start_t, row.end_t, Boolean(row.trick), `${row.label}, ${size(row.subject, 0)}`]);
    setList(byId("marks"), marks, ([from, to, isTrick, title]) => {
      const mark = element("button", { className: isTrick ? "trick" : "spin", title, ariaLabel: title, tabIndex: -1 });
      const percent = (seconds) => `${(100 * seconds) / (endT - startT)}%`;
      Object.assign(mark.style, { left: percent(from - startT), width: percent(to - from) });
      mark.addEventListener("click", () => this.playEvent({ start_t: from }));
      return mark;
    });
  }

  playEvent({ start_t: t }) {
    const { start_t: startT, duration_s: endT } = this.#watch.sensor.playback;
    return this.#play({ t: Math.min(Math.max(t - RUN_UP_S, startT), endT ?? Infinity), paused: false });
  }

  #play(json) {
    return this.#send("PATCH", "playback", { json });
  }

  async #send(method, part, options) {
    const watch = this.#watch;
    try {
      watch.setSensor(await request(method, sensorPath(watch.sensor.name, part), options));
      fill({ "control-problem": "" });
    } catch (error) {
      fill({ "control-problem": error.message });
    }
  }
}

function showPlayback({ status, playback: { paused, speed, start_t: startT, duration_s: durationS } }) {
  fill({ play: status === "ended" ? "Replay" : paused ? "Play" : "Pause" });
  Object.assign(byId("seek"), { min: startT, max: durationS ?? 0, disabled: durationS === null });

  const menu = byId("speed");
  if (menu.dataset.speed === String(speed)) return; // setting it again would undo a choice that is being made
  menu.dataset.speed = speed;
  if (![...menu.options].some(({ value }) => value === String(speed))) {
    // It was set by --speed, or over the API. JSON gives an infinite speed as null.
    menu.add(Object.assign(new Option(speed ? `${speed}×` : "max", String(speed)), { disabled: !speed }));
  }
  menu.value = String(speed);
}
