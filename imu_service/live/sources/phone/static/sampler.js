// Makes one stream of samples from the browser's two events.
//
// Each new orientation is a sample, with the latest gyro and accelerometer. The browser sends no orientation while it
// is unchanged, so a timer repeats the last one. A repeat waits a few ticks, and is dropped if an orientation comes
// meanwhile: it would put a false stop into a motion whose event was only late.

const TICK_MS = 1000 / 60; // the browsers' own rate
const WAITING_TICKS = 3;
const WAITING_TICKS_WHILE_TURNING = 30; // the gyro says that an orientation is due
const TURNING_DPS = 20;
const MIN_STEP_MS = 2; // events that queued up may be stamped together

const NONE = [null, null, null];

/** Call it inside the tap: iOS asks only then. Resolves to whether the sensors may be used. */
export async function askPermission() {
  const events = [window.DeviceOrientationEvent, window.DeviceMotionEvent];
  const [orientation] = await Promise.allSettled(events.map((event) => event?.requestPermission?.()));
  return orientation.status === "fulfilled" && orientation.value !== "denied";
}

export class Sampler {
  #angles = null;
  #gyro = NONE;
  #accel = NONE;
  #repeats = [];
  #isStill = false;
  #lastMs = -Infinity;
  #listening = new AbortController();
  #timer;
  #onSample;

  constructor(onSample) {
    this.#onSample = onSample;
    const { signal } = this.#listening;
    addEventListener("deviceorientation", (event) => this.#onOrientation(event), { signal });
    addEventListener("devicemotion", (event) => this.#onMotion(event), { signal });
    this.#timer = setInterval(() => this.#onTick(), TICK_MS);
  }

  get hasOrientation() {
    return this.#angles !== null;
  }

  stop() {
    this.#listening.abort();
    clearInterval(this.#timer);
  }

  #onOrientation({ alpha, beta, gamma, timeStamp }) {
    if (![alpha, beta, gamma].every(Number.isFinite)) return; // a phone with no such sensor sends nulls
    const repeats = this.#repeats.splice(0);
    if (this.#isStill) repeats.filter(([ms]) => ms < timeStamp - TICK_MS / 2).forEach((repeat) => this.#emit(repeat));
    this.#isStill = false;
    this.#angles = [alpha, beta, gamma];
    this.#emit(this.#sample(timeStamp));
  }

  #onMotion({ rotationRate: rate, accelerationIncludingGravity: accel }) {
    this.#gyro = rate ? [rate.alpha, rate.beta, rate.gamma] : NONE; // about x, y and z, despite their names
    this.#accel = accel ? [accel.x, accel.y, accel.z] : NONE;
  }

  #onTick() {
    if (!this.hasOrientation) return;
    this.#repeats.push(this.#sample(performance.now()));
    const isTurning = Math.hypot(...this.#gyro) > TURNING_DPS;
    while (this.#repeats.length > (isTurning ? WAITING_TICKS_WHILE_TURNING : WAITING_TICKS)) {
      this.#isStill = !isTurning;
      this.#emit(this.#repeats.shift());
    }
  }

  #sample(ms) {
    return [ms, ...this.#angles, ...this.#gyro, ...this.#accel];
  }

  #emit(sample) {
    if (sample[0] < this.#lastMs + MIN_STEP_MS) return;
    this.#lastMs = sample[0];
    this.#onSample(sample.map((value) => (Number.isFinite(value) ? Math.round(value * 1000) / 1000 : null)));
  }
}
