// The figures of the latest state, and the large count of a spin's degrees.

import { byId, element, fill, setList } from "../common/dom.js";
import { MISSING, fixed } from "../common/format.js";
import { affected, direction, doubtsOf, size, turns } from "../events/words.js";

const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];

/** With no state, every figure is a dash. */
export function showReadouts(state) {
  fill(Object.fromEntries([
    ...["yaw", "pitch", "roll"].map((name) => [name, fixed(state?.euler_deg[name], 1, "°")]),
    ...[..."wxyz"].map((part) => [`q${part}`, fixed(state?.quaternion[part], 4)]),
    ...[..."xyz"].map((letter, i) => [`vertical-${letter}`, fixed(state?.vertical[i], 3)]),
  ]));
  fill({
    heading: heading(state?.heading_deg),
    "heading-title": state?.heading_deg === null ? "Heading (no north)" : "Heading",
    turns: fixed(state?.turns, 2),
    rate: fixed(state?.rate_dps, 1),
    rpm: fixed(state?.rate_dps / 6, 1),
    lambda: fixed(state?.lambda, 3),
  });
  showCalibration(Object.entries(state?.calibration ?? {}));
}

function heading(degrees) {
  if (!Number.isFinite(degrees)) return MISSING;
  const rounded = (Math.round(degrees * 10) % 3600) / 10; // 359.96 is 0.0, not 360.0
  return `${COMPASS[Math.round(degrees / 45) % 8]} ${fixed(rounded, 1, "°")}`;
}

function showCalibration(levels) {
  byId("calibration-group").hidden = !levels.length;
  setList(byId("calibration"), levels, ([name, level]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, String(level))));
}

export function showCounter({ state, lastSpin, sensor }) {
  const spin = state?.spin ?? lastSpin;
  byId("counter").dataset.doubts = affected(doubtsOf(spin, sensor));
  byId("counter").classList.toggle("spinning", Boolean(state?.spin));
  fill({
    "counter-title": state?.spin ? "Spinning" : spin ? "Last spin" : "No spin yet",
    "counter-degrees": spin ? size(spin, state?.spin ? 0 : 1) : "",
    "counter-turns": spin ? `${turns(spin)} turns` : "",
    "counter-words": spin ? [direction(spin), ...spin.flags].join(" · ") : "",
  });
}
