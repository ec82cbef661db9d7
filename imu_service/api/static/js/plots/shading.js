// Which events belong on the live plots. The server also keeps those of earlier runs and loops, whose `t` may overlap ours.

import { firstWhere } from "../common/search.js";

const MAX_CLOCK_DIFFERENCE_S = 1;

/** The rows that lie among `points`. Of two of a kind that overlap, the later is taken. */
export function rowsToShade(points, rows) {
  const shaded = [];
  for (const row of rows.toReversed()) {
    const isClear = (other) => !row.trick !== !other.trick || row.end_t <= other.start_t || row.start_t >= other.end_t;
    const inView = row.end_t > points[0]?.t && row.start_t < points.at(-1).t;
    if (inView && shaded.every(isClear) && showsIn(points, row)) shaded.push(row);
  }
  return shaded.reverse();
}

function showsIn(points, { start_t: startT, end_t: endT, subject }) {
  const during = points.slice(firstWhere(points, ({ t }) => t >= startT), firstWhere(points, ({ t }) => t > endT));
  if (!during.length) return false;
  const [{ t, unix }] = during;
  if (unix && subject.start_unix) return Math.abs(unix - t - (subject.start_unix - startT)) < MAX_CLOCK_DIFFERENCE_S;

  // With no date to go by, the plotted rate must bear the event out.
  const meanRate = during.reduce((sum, point) => sum + (point.high ?? point).rate, 0) / during.length;
  return meanRate > subject.degrees / subject.duration_s / 2;
}
