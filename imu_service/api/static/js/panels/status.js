// Whether the data is alive, what is wrong if it is not, and the facts about the sensor.

import { byId, fill } from "../common/dom.js";
import { MISSING, age, count, fixed, plural, signedAxis } from "../common/format.js";
import { describeChecks, showNotices } from "../setup/doubts.js";

const CONDITIONS = {
  streaming: { label: "Streaming", tone: "good", fresh: true },
  paused: { label: "Paused", tone: "calm", fresh: true },
  ended: { label: "Ended", tone: "calm" },
  connecting: { label: "Connecting", tone: "warn" },
  stale: { label: "Stale", tone: "warn" },
  disconnected: { label: "Disconnected", tone: "bad" },
  offline: { label: "No server", tone: "bad" },
  refused: { label: "Server error", tone: "bad" },
  locked: { label: "Token needed", tone: "warn" },
  empty: { label: "No sensor", tone: "warn" },
};
const BASES = {
  given: "given by a flag or a setting",
  inferred: "inferred from the data",
  declared: "declared by the source",
  assumed: "assumed: if the board moves wrongly, see Directions, under Settings",
};
const CLOCKS = {
  device: "measured by the source's clock",
  fitted: "measured by times of arrival",
  assumed: "assumed: see Settings",
};
const NO_SENSOR = { samples: 0, rejected: {}, reconnects: 0 };

/** What people call it. An older service's sensor has only a name. */
export const labelOf = ({ label, name }) => label ?? name;

/** `watch` is null where there is no sensor; `failure` is the RequestError of the latest poll, or null. */
export function showStatus(watch, failure) {
  const name = conditionName(watch, failure);
  const { label, tone, fresh } = CONDITIONS[name] ?? { label: name, tone: "warn" };
  byId("status").className = `status ${tone}`;
  document.body.classList.toggle("stale", !fresh);
  fill({ status: label, staleness: fresh ? "" : staleness(watch, name) });
  showMessages(name, watch?.sensor, failure);
  showOrigin(watch?.sensor);
  showFacts(watch?.sensor ?? NO_SENSOR);
}

function conditionName(watch, failure) {
  if (failure) return { 0: "offline", 401: "locked" }[failure.status] ?? "refused";
  if (!watch) return "empty";
  if (!watch.stream.isOpen) return "connecting";
  return watch.sensor.playback?.paused && watch.sensor.status !== "ended" ? "paused" : watch.sensor.status;
}

function staleness(watch, name) {
  if (!watch?.state) return "No data yet";
  return name === "ended" ? "The source has ended" : `No data for ${age(watch.ageS)}`;
}

function showMessages(name, sensor, failure) {
  showNotices([
    ["bad", failure && name !== "locked" && `${failure.message} This page will reconnect by itself.`],
    ["warn", name === "empty" && "No sensor yet. Plug one in or start sending, and it will appear here."],
    ["warn", !failure && sensor?.message],
    ...(sensor?.warnings ?? []).map((warning) => ["warn", warning]),
  ]);
  byId("demo").hidden = sensor?.kind !== "sim";
}

function showOrigin(sensor) {
  const breaks = sensor?.turns_breaks;
  byId("fused").hidden = !sensor?.fused;
  fill({
    checks: sensor?.samples ? describeChecks(sensor) : MISSING,
    "turns-breaks": breaks ? `${plural(breaks, "break")} since the turns were set: what turned in ${breaks > 1 ? "them" : "it"} is unknown.` : "",
  });
}

function showFacts({ source, protocol, baud, hz, clock, samples, rejected, reconnects, convention }) {
  const rate = hz && fixed(hz, hz < 1000 ? 1 : 0, " Hz");
  const reasons = Object.entries(rejected).map(([reason, number]) => `${count(number)} ${reason.replaceAll("_", " ")}`);
  fill({
    "link-summary": [protocol, baud && `${baud} baud`, rate].filter(Boolean).join(" · "),
    source: source ?? MISSING,
    protocol: [protocol ?? MISSING, baud && `${baud} baud`].filter(Boolean).join(" at "),
    timing: rate ? `${rate}, ${CLOCKS[clock] ?? clock}` : MISSING,
    samples: count(samples),
    rejected: reasons.join(", ") || "none",
    reconnects: count(reconnects),
    convention: convention ? describeConvention(convention) : MISSING,
    basis: BASES[convention?.basis] ?? MISSING,
  });
}

function describeConvention({ order, up, north, inverse }) {
  const parts = [order, `${signedAxis(up)} up`, north && `${signedAxis(north)} north`];
  return [...parts, inverse ? "world to body" : "body to world"].filter(Boolean).join(", ");
}
