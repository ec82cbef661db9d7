// The recent past of one sensor, as points in order of time. It knows which neighbours a line may join.

import { RADIANS_PER_DEGREE, dot } from "../common/rotation.js";

export const MAX_SPAN_S = 60;
export const POINTS_PER_SECOND = 60;
const MIN_STEP_S = 0.5 / POINTS_PER_SECOND; // with MAX_SPAN_S this bounds the trace at 14,400 points
const MAX_UNSEEN_S = 0.25; // a longer run of skipped samples is a hole, which the server's history can fill

export class Trace {
  points = [];
  holeSince = -Infinity; // the t from which points are missing, or null
  epoch = 0; // rises whenever the trace starts over

  clear() {
    this.points = [];
    this.holeSince = -Infinity;
    this.epoch++;
  }

  add(state) {
    if (state.t < this.points.at(-1)?.t) this.#rewind(state.t); // a seek, a loop or a restart
    const last = this.points.at(-1);
    const { quaternion, euler_deg: euler, vertical: [x, y, z] } = state;
    const point = makePoint(state, quaternion, euler, { x, y, z }, state.gyro_dps, state.accel_g);
    if (last && isHole(last, point)) this.holeSince ??= last.t;
    if (last && isJump(last, point)) this.holeSince = -Infinity; // a tare changes the server's history too
    if (point.t - this.points.at(-2)?.t < MIN_STEP_S || point.t === last?.t) this.points.pop();
    this.points.push(point);
    while (this.points[0].t < point.t - MAX_SPAN_S) this.points.shift();
  }

  /** Puts the columns of /v1/history in place of the points that they cover. */
  patch(history) {
    const newest = this.points.at(-1);
    const rows = history.t.map((_, i) => {
      const row = (columns) => Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values?.[i]]));
      const triple = (group) => group && [group.x[i], group.y[i], group.z[i]];
      const groups = [history.quaternion, history.euler_deg, history.vertical].map(row);
      return makePoint(row(history), ...groups, triple(history.gyro_dps), triple(history.accel_g));
    });
    const patch = rows.filter(({ t }) => t <= newest.t);
    if (!patch.length) return;
    const before = this.points.filter(({ t }) => t < patch[0].t);
    const after = this.points.filter(({ t }) => t > patch.at(-1).t);
    this.points = [...before, ...patch, ...after];
  }

  /** What came before `t` stays on the plots until the server's history replaces it. */
  #rewind(t) {
    const earlier = this.points.filter((point) => point.t < t);
    this.clear();
    this.points = earlier;
  }
}

function makePoint({ t, unix, seq, segment, rate_dps: rate, turns }, { w, x, y, z }, euler, vertical, gyro, accel) {
  const [[gx, gy, gz], [ax, ay, az]] = [gyro ?? [], accel ?? []];
  const quaternion = [w, x, y, z];
  return { t, unix, seq, segment, rate, turns, quaternion, ...euler, ...vertical, gx, gy, gz, ax, ay, az };
}

const isHole = (a, b) => b.t - a.t > MAX_UNSEEN_S && b.seq - a.seq !== 1;

/** A change of attitude that the rate can't explain, such as a tare. */
function isJump(a, b) {
  const explainedDeg = 5 + 3 * Math.max(a.rate, b.rate) * (b.t - a.t);
  const halfAngle = (Math.min(explainedDeg, 180) * RADIANS_PER_DEGREE) / 2;
  return Math.abs(dot(a.quaternion, b.quaternion)) < Math.cos(halfAngle);
}

/** Splits points into the stretches that a line may join. */
export function unbrokenRuns(points) {
  const runs = [];
  points.forEach((point, i) => {
    const last = points[i - 1];
    if (!last || last.segment !== point.segment || isHole(last, point) || isJump(last, point)) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs;
}
