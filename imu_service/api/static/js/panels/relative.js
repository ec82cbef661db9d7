// With two sensors or more: the angle between the chosen one and another.

import { byId, fill, setList } from "../common/dom.js";
import { age, fixed } from "../common/format.js";
import { tryToGet } from "../link/api.js";
import { labelOf } from "./status.js";

const POLL_MS = 200;
const MAX_SKEW_S = 1; // beyond this the two attitudes are not of one moment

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
  if (!answer) return "";
  if (answer.skew_s > MAX_SKEW_S) return `One of them is silent: their samples are ${age(answer.skew_s)} apart.`;
  return answer.shared_north ? "" : "They share no north: it is right only if both were tared while facing the same way.";
}
