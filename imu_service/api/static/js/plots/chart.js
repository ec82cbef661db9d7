// Paints one chart against time: ticks, shaded events and gaps, and lines named at their ends.

import { translucent } from "../common/surface.js";
import { size } from "../events/words.js";
import { timeTicks, valueTicks } from "./axes.js";

export const MARGIN = { left: 46, right: 44, top: 6 };
const LABEL_HEIGHT = 12;
const VALUE_TICK_PIXELS = 20; // the least between two
const DOT_PIXELS = 9; // samples this far apart show as dots
const CROWD = 80; // events in view
const MIN_MARK_PIXELS = 2; // so that a short event can be found in a long recording

/** The plotted part of a surface, and the place in it of a time and a value. */
export function frameOf(surface, { from, to }, [low, high], margin = MARGIN) {
  const box = { ...margin, right: surface.width - margin.right, bottom: surface.height - margin.top };
  const x = (t) => box.left + ((t - from) / (to - from)) * (box.right - box.left);
  const y = (value) => box.bottom - ((value - low) / (high - low)) * (box.bottom - box.top);
  return { ...box, x, y };
}

/** `chart` is one of CHARTS. `view` is as `Charts.show` describes. */
export function paintChart(surface, chart, view) {
  const range = chart.range([...view.points, ...(view.overlay?.points ?? [])], chart.series);
  const frame = frameOf(surface, view, range);
  paintGrid(surface, frame, view, valueTicks(range, (frame.bottom - frame.top) / VALUE_TICK_PIXELS, chart.steps));

  const { context } = surface;
  context.save();
  context.beginPath();
  context.rect(frame.left, frame.top - 1, frame.right - frame.left, frame.bottom - frame.top + 2);
  context.clip();
  paintMarks(surface, frame, view);
  for (const series of chart.series) paintSeries(surface, frame, series, view.runs, chart.maxStep);
  if (view.overlay) {
    context.setLineDash([4, 4]);
    for (const series of chart.series) paintSeries(surface, frame, series, view.overlay.runs, chart.maxStep);
  }
  context.restore();
  paintDots(surface, frame, chart.series, view);
  if (chart.namesEvents) nameEvents(surface, frame, view);
  nameLines(surface, frame, chart.series, view.points.findLast(({ t }) => t <= view.to));
}

export function paintTimeAxis(surface, view) {
  const { left, right, x } = frameOf(surface, view, [0, 1]);
  for (const [t, text] of timeTicks(view.from, view.to, right - left)) surface.text(text, x(t), 8);
}

const crisp = (position) => Math.round(position) + 0.5;

function paintGrid(surface, { left, right, top, bottom, x, y }, { from, to }, ticks) {
  for (const [value, text] of ticks) {
    const height = crisp(y(value));
    surface.stroke([[left, height], [right, height]], value ? surface.colours.grid : surface.colours.line);
    surface.text(text, left - 6, height, { align: "right", size: text.length > 6 ? 9 : 11 });
  }
  for (const [t] of timeTicks(from, to, right - left)) surface.stroke([[x(t), top], [x(t), bottom]], surface.colours.grid);
}

function edges({ left, right, x }, startT, endT) {
  const [start, end] = [Math.max(x(startT), left), Math.min(x(endT), right)];
  const lack = Math.max(MIN_MARK_PIXELS - (end - start), 0) / 2;
  return [start - lack, end + lack];
}

/** Spins and tricks in their colours, hatched where doubtful, and gaps in grey. */
export function paintMarks(surface, frame, { from, to, rows, gaps = [], chosen }) {
  const { context, colours } = surface;
  const inView = rows.filter((each) => each.end_t >= from && each.start_t <= to);
  const thinBoost = inView.length > CROWD ? 0.5 : 2; // a few thin marks must stand out, and a crowd must not hide the lines
  const shade = (startT, endT, colour, opacity) => {
    const [left, right] = edges(frame, startT, endT);
    context.fillStyle = translucent(colour, right - left < 2 * MIN_MARK_PIXELS ? thinBoost * opacity : opacity);
    context.fillRect(left, frame.top, right - left, frame.bottom - frame.top);
    return [left, right];
  };
  for (const row of inView) {
    const opacity = row.tricksInside ? 0.05 : row.key === chosen?.key ? 0.18 : 0.12;
    const span = shade(row.start_t, row.end_t, row.trick ? colours.trick : colours.spin, opacity);
    if (row.flags.includes("doubtful")) hatch(surface, frame, span);
  }
  for (const [startT, endT, isBreak] of gaps) {
    if (endT >= from && startT <= to) shade(startT, endT, colours.muted, isBreak ? 0.3 : 0.16);
  }
}

function hatch(surface, { top, bottom }, [left, right]) {
  const { context } = surface;
  const height = bottom - top;
  context.beginPath();
  for (let start = left - height; start < right; start += 9) {
    const [a, b] = [Math.max(start, left), Math.min(start + height, right)];
    context.moveTo(a, bottom - (a - start));
    context.lineTo(b, bottom - (b - start));
  }
  Object.assign(context, { strokeStyle: translucent(surface.colours.warn, 0.22), lineWidth: 1 }).stroke();
}

function nameEvents(surface, frame, { from, to, rows }) {
  let takenTo = -Infinity;
  for (const row of rows.filter((each) => !each.tricksInside && each.end_t >= from && each.start_t <= to)) {
    const [left, right] = edges(frame, row.start_t, row.end_t);
    const text = size(row.subject, 0);
    const [middle, halfWidth] = [(left + right) / 2, 3.6 * text.length];
    if (middle - halfWidth < takenTo || right - left < 2 * MIN_MARK_PIXELS) continue;
    surface.text(text, middle, frame.top + 7, { colour: surface.colours.ink, weight: 600, halo: true });
    takenTo = middle + halfWidth;
  }
}

/** A line, which widens to a band where a point stands for many samples. A step over `maxStep` is an angle's wrap. */
export function paintSeries(surface, { x, y }, { key, colour }, runs, maxStep = Infinity) {
  const { context } = surface;
  const isBand = Boolean(runs[0]?.[0].high);
  context.beginPath();
  for (const piece of runs.flatMap((run) => pieces(run, key, maxStep))) {
    // An arc of angles that passes 180° comes in again at the bottom.
    const wraps = isBand && maxStep < Infinity && piece.some(({ high }) => high[key] > 180);
    for (const shift of wraps ? [0, -360] : [0]) {
      context.moveTo(x(piece[0].t) - 0.1, y(piece[0][key] + shift)); // a lone point shows as a dot
      lineThrough(context, piece, (point) => x(point.t), (point) => y(point[key] + shift));
      if (!isBand) continue;
      lineThrough(context, piece.toReversed(), (point) => x(point.t), (point) => y(point.high[key] + shift));
      context.closePath();
    }
  }
  Object.assign(context, { strokeStyle: surface.colours[colour], lineWidth: isBand ? 1.2 : 1.5 }).stroke();
  if (isBand) Object.assign(context, { fillStyle: translucent(surface.colours[colour], 0.55) }).fill();
}

/** Leaves out points within a pixel of the last one drawn. */
function lineThrough(context, points, xOf, yOf) {
  let [lastX, lastY] = [Infinity, Infinity];
  for (const point of points) {
    const [x, y] = [xOf(point), yOf(point)];
    if (Math.abs(x - lastX) + Math.abs(y - lastY) < 1 && point !== points.at(-1)) continue;
    context.lineTo(x, y);
    [lastX, lastY] = [x, y];
  }
}

/** Splits a run at wraps, and where the series has no value. */
function pieces(run, key, maxStep) {
  const found = [];
  let last = null;
  for (const point of run) {
    const value = point[key] ?? null;
    if (value !== null && (last === null || Math.abs(value - last) > maxStep)) found.push([]);
    if (value !== null) found.at(-1).push(point);
    last = value;
  }
  return found;
}

function paintDots(surface, { left, right, x, y }, allSeries, { from, to, points }) {
  if (points.length * DOT_PIXELS > right - left) return;
  for (const point of points.filter(({ t, high }) => !high && t >= from && t <= to)) {
    for (const { key, colour } of allSeries) {
      if (Number.isFinite(point[key])) surface.disc([x(point.t), y(point[key])], 2.4, surface.colours[colour]);
    }
  }
}

/** Each line's name stands at its end, so that colour is not the only way to tell them apart. */
function nameLines(surface, { top, bottom, right, y }, allSeries, last) {
  const labels = allSeries.map((series) => ({ ...series, height: y(last?.[series.key] ?? NaN) }));
  if (labels.length < 2 || labels.some(({ height }) => isNaN(height))) return;
  labels.sort((a, b) => a.height - b.height);
  let above = top - LABEL_HEIGHT;
  labels.forEach(({ name, colour, height }, i) => {
    const lowest = bottom - (labels.length - 1 - i) * LABEL_HEIGHT;
    above = Math.min(Math.max(height, above + LABEL_HEIGHT), lowest);
    surface.text(name, right + 6, above, { colour: surface.colours[colour], align: "left", weight: 600 });
  });
}
