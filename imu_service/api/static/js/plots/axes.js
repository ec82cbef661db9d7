// Where a plot's ticks go, and what they say.

import { fixed, moment } from "../common/format.js";

const TIME_TICK_PIXELS = 84; // the least between two
const MAX_TICKS = 10;
const CLOCK_STEPS_S = [15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600];

/** The smallest of 1, 2, 5, 10, 20… that is at least `least`. */
function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => decade * factor >= least);
}

const digitsOf = (step) => Math.max(0, -Math.floor(Math.log10(step) + 1e-9));

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.max(Math.floor(high / step) - first + 1, 0) }, (_, i) => (first + i) * step);
}

/** [value, text] for about `most` ticks in a range, and never one alone, which gives no scale. */
export function valueTicks([low, high], most, steps) {
  const least = (high - low) / most;
  const step = steps?.find((each) => each >= least) ?? steps?.at(-1) ?? roundStep(least);
  const values = multiples(step, low, high);
  if (values.length < 2 && !steps && most < MAX_TICKS) return valueTicks([low, high], Math.max(1.5 * most, 1));
  return values.map((value) => [value, fixed(value, digitsOf(step))]);
}

export function timeTicks(from, to, pixels) {
  const least = ((to - from) * TIME_TICK_PIXELS) / Math.max(pixels, 1);
  const step = (least > 10 && CLOCK_STEPS_S.find((each) => each >= least)) || roundStep(least);
  return multiples(step, from, to).map((t) => [t, moment(t, digitsOf(step), to)]);
}

/** The range that holds these series with a little room, and is no shorter than `least`, so that noise looks small. */
export function rangeOf(points, series, least) {
  let [low, high] = [Infinity, -Infinity];
  for (const point of points) {
    for (const { key } of series) {
      low = Math.min(low, point[key] ?? low);
      high = Math.max(high, (point.high ?? point)[key] ?? high);
    }
  }
  if (low > high) [low, high] = [0, 0];
  const half = Math.max(0.54 * (high - low), least / 2);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}
