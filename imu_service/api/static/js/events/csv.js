// Spins or tricks as CSV, with the columns of `imu-service replay --spins` and `--tricks`, less `file`.

import { direction } from "./words.js";

const AXIS = (name) => [..."xyz"].map((letter) => `${name}_${letter}`);
const COLUMNS = {
  spins: [
    "sensor", "id", "start_t", "end_t", "start_unix", "duration_s", "degrees", "path_degrees", ...AXIS("body_axis"),
    ...AXIS("world_axis"), "vertical", "mean_rate_dps", "peak_rate_dps", "wobble_deg", "direction", "flags", "turns", "about",
  ],
  tricks: [
    "sensor", "id", "start_t", "end_t", "start_unix", "duration_s", "label", "degrees", "twist_degrees",
    ...AXIS("body_axis"), ...AXIS("world_axis"), "vertical", "peak_rate_dps", "direction", "flags", "turns",
  ],
};

/** Each row also says how far its `sensor` can be trusted now. */
export function eventsCsv(kind, events, { doubts = [], checked = [], fused = false, convention }) {
  const trust = {
    doubtful: [...new Set(doubts.flatMap(({ affects }) => affects))].join(" "),
    doubts: doubts.map(({ message }) => message).join(" | "),
    checked: checked.join(" "),
    fused,
    basis: convention?.basis,
  };
  const columns = [...COLUMNS[kind], ...Object.keys(trust)];
  const rows = events.map((event) => ({ ...flatten(event), ...trust })).map((row) => columns.map((name) => cell(row[name])));
  return [columns, ...rows].map((row) => `${row.join(",")}\n`).join("");
}

function flatten(event) {
  const parts = (name) => Object.fromEntries(event[name].map((value, i) => [`${name}_${"xyz"[i]}`, value]));
  const axes = { ...parts("body_axis"), ...parts("world_axis") };
  return { ...event, ...axes, turns: event.degrees / 360, direction: direction(event), flags: event.flags.join(" ") };
}

/** A spreadsheet would run text that starts with = + - or @ as a formula; a leading ' keeps it text. */
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(/^[=+\-@'\s]/, "'$&").replaceAll('"', '""')}"`;
}
