// Spins and tricks in one table, where a jump is one row. The rule is that of core/events/rows.py, and a test holds
// the two together.

import { firstWhere } from "../common/search.js";

// What a spin may have beyond a trick, as its run-up and run-out, and need no row of its own: the greater of these.
const [MAX_REST_DEG, MAX_REST_SHARE] = [150, 0.05];
const PART_SHARE = 0.5; // the same motion shares this much of the shorter one's time

const endOf = (event) => event.start_t + event.duration_s;
const overlapS = (a, b) => Math.min(endOf(a), endOf(b)) - Math.max(a.start_t, b.start_t);

/**
 * Rows in order of time, for events on one clock. Each has a `trick`, a `spin` or both, the `subject` whose figures
 * it shows, and its `key`, `label`, `flags`, `start_t` and `end_t`. A long spin comes after the `tricksInside` it.
 */
export function rowsForPeople(spins, tricks) {
  const ordered = tricks.toSorted((a, b) => a.start_t - b.start_t);
  const parts = new Map(); // the largest spin that each trick tells all of
  const placed = [];
  for (const spin of spins) {
    const touched = ordered.slice(
      firstWhere(ordered, (trick) => trick.end_t > spin.start_t),
      firstWhere(ordered, (trick) => trick.start_t >= endOf(spin)));
    const held = touched.filter((trick) => overlapS(spin, trick) > trick.duration_s / 2);
    const whole = touched.find((trick) => held.every((each) => each === trick) && tellsItAll(trick, spin));
    if (!whole) placed.push([held.at(-1)?.start_t ?? spin.start_t, makeRow(null, spin, held.length)]);
    else if (spin.degrees > (parts.get(whole)?.degrees ?? 0)) parts.set(whole, spin);
  }
  const trickRows = ordered.map((trick) => [trick.start_t, makeRow(trick, parts.get(trick) ?? null, 0)]);
  return [...trickRows, ...placed].sort(([a], [b]) => a - b).map(([, row]) => row);
}

/** The same for a server's events, whose clock starts again with each run, loop or seek. A key begins with its run. */
export function rowsOfRuns(spins, tricks) {
  const runs = new Map();
  for (const [kind, events] of [spins, tricks].entries()) {
    for (const event of events) {
      const run = event.key.replace(/t?\d+$/, "");
      if (!runs.has(run)) runs.set(run, [[], []]);
      runs.get(run)[kind].push(event);
    }
  }
  const tables = [...runs.values()].map((events) => rowsForPeople(...events));
  const unix = (rows) => rows[0].subject.start_unix;
  return (tables.every(unix) ? tables.sort((a, b) => unix(a) - unix(b)) : tables).flat();
}

function tellsItAll(trick, spin) {
  const muchOfIt = overlapS(spin, trick) > PART_SHARE * Math.min(spin.duration_s, trick.duration_s);
  const restDeg = spin.degrees - trick.degrees - trick.twist_degrees;
  return muchOfIt && restDeg < Math.max(MAX_REST_DEG, MAX_REST_SHARE * spin.degrees);
}

export function makeRow(trick, spin, tricksInside) {
  const subject = trick ?? spin;
  const name = spin?.about === "world" ? "spin with a swing" : "spin";
  const holding = tricksInside ? ` holding ${tricksInside} trick${tricksInside > 1 ? "s" : ""}` : "";
  const flags = [...new Set([...(trick?.flags ?? []), ...(spin?.flags ?? [])])];
  const label = trick?.label ?? name + holding;
  const span = { start_t: subject.start_t, end_t: endOf(subject) };
  return { trick, spin, subject, tricksInside, label, flags, key: `${subject.id} ${subject.key}`, ...span };
}
