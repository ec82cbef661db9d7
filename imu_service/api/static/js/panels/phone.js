// The QR code that connects a phone, for as long as none is sending.

import { byId, fill } from "../common/dom.js";
import { addressWithToken, sensorPath } from "../link/api.js";

export function showPhone(sensor) {
  const url = sensor?.status === "streaming" ? null : sensor?.phone_url;
  byId("phone").hidden = !url;
  if (!url || url === byId("phone-url").textContent) return;
  fill({ "phone-url": url });
  byId("phone-code").src = addressWithToken(sensorPath(sensor.name, "phone.svg"));
}
