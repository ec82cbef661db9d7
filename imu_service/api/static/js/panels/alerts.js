// The alert rules of every sensor: the active ones as notices, and the chosen sensor's among its facts.

import { byId, element, fill, setList } from "../common/dom.js";
import { fixed } from "../common/format.js";
import { latestOnly, tryToGet } from "../link/api.js";
import { labelOf } from "./status.js";

const UNITS = { turns: " turns", tilt: "°", rate: "°/s", stale: " s" };
const HELD = ". The count was lost: see how far it has really turned, and set the turns in Settings.";

export const refreshAlerts = latestOnly(async (sensors, chosen) => {
  const { alerts } = (await tryToGet("alerts")) ?? {};
  if (!alerts) return;
  const active = alerts.filter((alert) => alert.active);
  setList(byId("alerts"), active.map(({ rule, sensor, since_unix: since, held }) => [rule, sensor, since, held]), ([rule, name, since, held]) => {
    const label = labelOf(sensors.find((sensor) => sensor.name === name) ?? { name });
    const when = since ? `, since ${new Date(since * 1000).toLocaleTimeString()}` : "";
    const value = element("span", { ariaLive: "off" });
    return element("p", { className: "notice bad alert" }, element("b", {}, `Alert: ${rule}`), ` on ${label}${when}${held ? HELD : ""}`, value);
  });
  active.forEach(({ rule, value, held }, i) => {
    const unit = UNITS[rule.match(/[a-z]+/)?.[0]] ?? "";
    byId("alerts").children[i].lastChild.textContent = Number.isFinite(value) && !held ? `: ${fixed(value, 1, unit)}` : "";
  });
  const own = alerts.filter(({ sensor }) => sensor === chosen);
  fill({ "alert-rules": own.map((alert) => `${alert.rule} (${alert.active ? "active" : "clear"})`).join(", ") });
  byId("alert-rules").parentNode.hidden = !own.length;
});
