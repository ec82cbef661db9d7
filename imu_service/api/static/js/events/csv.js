// Spins or tricks as CSV, with the columns of `imu-service replay --spins` and `--tricks`, less `file`.

import { affected, direction, doubtsOf } from "./words.js";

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

const TRUST_COLUMNS = ["doubtful", "doubts", "checked", "fused", "basis"];

/** Each row also says how far it could be trusted when it was measured. */
export function eventsCsv(kind, events, sensor) {
  const columns = [...COLUMNS[kind], ...TRUST_COLUMNS];
  const rows = events.map((event) => ({ ...flatten(event), ...trustCells(event, sensor) }));
  return [columns, ...rows.map((row) => columns.map((name) => cell(row[name])))].map((row) => `${row.join(",")}\n`).join("");
}

function trustCells(event, sensor) {
  const doubts = doubtsOf(event, sensor);
  const { checked, fused, basis } = event.trust ?? {};
  const messages = doubts.map(({ message }) => message).join(" | ");
  return { doubtful: affected(doubts), doubts: messages, checked: checked?.join(" "), fused, basis };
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
