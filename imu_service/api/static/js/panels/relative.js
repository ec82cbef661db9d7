// With two sensors or more: the angle between the chosen one and another.

import { byId, fill, setList } from "../common/dom.js";
import { fixed } from "../common/format.js";
import { tryToGet } from "../link/api.js";
import { labelOf } from "./status.js";

const POLL_MS = 200;

export class Relative {
  #pair = null;
  #polling = false;

  /** `chosen` is a sensor's name. */
  show(sensors, chosen) {
    const menu = byId("relative-to");
    const others = sensors.filter(({ name, samples }) => name !== chosen && samples);
    const picked = menu.value;
    setList(menu, others.map((sensor) => [labelOf(sensor), sensor.name]), (pair) => new Option(...pair));
    if (menu.value !== picked && others.some(({ name }) => name === picked)) menu.value = picked;
    const isPossible = others.length > 0 && sensors.some(({ name, samples }) => name === chosen && samples);
    byId("relative-group").hidden = !isPossible;
    this.#pair = isPossible ? () => ({ sensor: chosen, to: menu.value }) : null;
    if (!this.#polling) this.#poll();
  }

  async #poll() {
    this.#polling = true;
    while (this.#pair && !document.hidden) {
      const answer = await tryToGet("relative", this.#pair());
      fill({
        "relative-angle": fixed(answer?.angle_deg, 1, "°"),
        ...Object.fromEntries(["yaw", "pitch", "roll"].map((name) => [`relative-${name}`, fixed(answer?.euler_deg[name], 0, "°")])),
        "relative-note": noteOn(answer),
      });
      await new Promise((resolve) => setTimeout(resolve, answer ? POLL_MS : 5 * POLL_MS));
    }
    this.#polling = false;
  }
}

function noteOn(answer) {
  if (!answer) return "They have no recent instant in common.";
  return answer.shared_north ? "" : "They share no north, so the angle includes an unknown turn: tare both while they face the same way.";
}
