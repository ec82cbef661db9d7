// A plot's data: points in order of time, each with `t` and a value under each series' key. A point that stands for
// many samples has their lowest values, and their highest under `high`. A run is points that a line may join.

import { firstWhere } from "../common/search.js";

/** Points and runs from one of the server's envelopes. */
export function fromEnvelope({ t: times, joined, low, high }) {
  const keys = Object.keys(low);
  const row = (columns, i) => {
    const values = {};
    for (const key of keys) values[key] = columns[key][i];
    return values;
  };
  const runs = [];
  const points = times.map((t, i) => {
    const point = Object.assign(row(low, i), { t, high: high && row(high, i) });
    if (!i || !joined[i]) runs.push([]);
    runs.at(-1).push(point);
    return point;
  });
  return { points, runs };
}

/** Those in a span, and the one on either side of it. */
export function around(points, from, to) {
  const first = firstWhere(points, ({ t }) => t >= from);
  return points.slice(Math.max(first - 1, 0), firstWhere(points, ({ t }) => t > to) + 1);
}

export function nearest(points, wanted) {
  const later = firstWhere(points, ({ t }) => t >= wanted);
  const [before, after] = [points[later - 1], points[later]];
  return !after || wanted - before?.t < after.t - wanted ? before : after;
}
