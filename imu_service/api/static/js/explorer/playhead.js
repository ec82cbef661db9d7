// The time that is shown, and playing: at a speed, to the end of the recording or of the view, or in a loop of the view.

import { byId, fill, onClick } from "../common/dom.js";
import { clamp } from "../common/rotation.js";

const MAX_FRAME_S = 0.1; // after a stall or a hidden tab, playing goes on from where it was
const LOOK_AHEAD_S = 0.5; // of the wall's time: samples are fetched this early

export class Playhead {
  t = 0;
  take = null;
  #timeline;
  #moved;
  #frame = null; // the request for the next one, while playing
  #staysInView = false;

  constructor(timeline, moved) {
    this.#timeline = timeline;
    this.#moved = moved;
    onClick("play", () => this.toggle());
    onClick("loop", () => this.toggleLoop());
  }

  get isPlaying() {
    return this.#frame !== null;
  }

  goTo(t) {
    this.t = clamp(t, this.take.startT, this.take.endT);
    this.#moved();
  }

  /** To the sample before (-1) or after (1). */
  step(direction) {
    this.pause();
    const { take, t } = this;
    const sample = take.sampleAt(direction > 0 ? t : t - take.stepS * 1e-3);
    if (sample) this.goTo(direction > 0 ? sample.after : sample.before);
    this.#timeline.follow(this.t);
  }

  playView() {
    this.goTo(this.#timeline.from);
    this.#staysInView = true;
    this.#start();
  }

  toggle() {
    if (this.isPlaying) return this.pause();
    const { from, to } = this.#timeline;
    this.#staysInView &&= this.t >= from && this.t <= to;
    if (this.t >= this.#end() || (this.#loops() && this.t < from)) this.goTo(this.#isBounded() ? from : this.take.startT);
    return this.#start();
  }

  toggleLoop() {
    byId("loop").ariaPressed = String(!this.#loops());
  }

  pause() {
    cancelAnimationFrame(this.#frame);
    this.#frame = null;
    fill({ play: "Play" });
  }

  #loops() {
    return byId("loop").ariaPressed === "true";
  }

  #isBounded() {
    return this.#loops() || this.#staysInView;
  }

  #end() {
    return Math.min(this.#isBounded() ? this.#timeline.to : Infinity, this.take.endT);
  }

  #start() {
    this.pause();
    fill({ play: "Pause" });
    let lastMs = null;
    const advance = (nowMs) => {
      this.#frame = requestAnimationFrame(advance);
      this.#advance(Math.min((nowMs - (lastMs ?? nowMs)) / 1000, MAX_FRAME_S));
      lastMs = nowMs;
    };
    this.#frame = requestAnimationFrame(advance);
  }

  #advance(wallS) {
    const speed = Number(byId("speed").value);
    const t = this.t + wallS * speed;
    const isOver = t >= this.#end();
    if (this.#loops() && (isOver || t < this.#timeline.from)) return this.goTo(this.#timeline.from);
    if (isOver) this.pause();
    if (!this.#isBounded()) this.#timeline.follow(Math.min(t, this.#end()));
    this.take.prepare(t + LOOK_AHEAD_S * speed);
    return this.goTo(Math.min(t, this.#end()));
  }
}
