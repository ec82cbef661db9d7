// The dashboard's settings panel: the sensor's options, its count of turns, and finding its mount from two poses.

import { byId, disclose, fill, onClick, withCode } from "../common/dom.js";
import { fixed } from "../common/format.js";
import { request, sensorPath, tryToGet } from "../link/api.js";
import { showDoubts } from "./doubts.js";
import { SettingsForm } from "./fields.js";

const POSES = ["level", "nose_up"];

export class SensorSetup {
  #watch = null;
  #form = new SettingsForm(byId("settings-fields"), (changes) => this.#change(changes));

  constructor() {
    disclose("show-settings", "settings", () => this.#load());
    onClick("find-mount", () => {
      this.#showPose(POSES[0], "");
      fill({ "mount-problem": "" });
      byId("mount-dialog").showModal();
    });
    for (const pose of POSES) onClick(`take-${pose}`, () => this.#takePose(pose));
    byId("turns-form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#setTurns(byId("new-turns").valueAsNumber);
    });
  }

  /** A sensor that another service runs is set up there. */
  show(watch) {
    const isLocal = Boolean(watch) && watch.sensor.kind !== "mqtt";
    const isOther = watch !== this.#watch;
    this.#watch = watch;
    byId("show-settings").hidden = !isLocal;
    if (!byId("settings").hidden && !isLocal) byId("show-settings").click();
    if (!byId("settings").hidden && isOther) this.#load();
    showDoubts(watch?.sensor.doubts ?? [], isLocal ? (changes) => this.#change(changes) : null, watch?.sensor.locked);
  }

  async #load() {
    const watch = this.#watch;
    const values = await tryToGet(sensorPath(watch.sensor.name, "settings"));
    if (values && watch === this.#watch) this.#form.show(values, watch.sensor.locked);
  }

  async #change(changes) {
    const watch = this.#watch;
    this.#form.show(await this.#send("PATCH", "settings", changes), watch.sensor.locked);
    watch.fetchRecordingRows();
  }

  async #setTurns(turns) {
    const watch = this.#watch;
    try {
      watch.setSensor(await this.#send("PUT", "turns", { turns }));
      fill({ "turns-problem": "" });
    } catch (error) {
      fill({ "turns-problem": error.message });
    }
  }

  async #takePose(pose) {
    try {
      const { next, mount } = await this.#send("POST", "mount", { pose });
      const angles = mount?.map((angle, i) => `${["yaw", "pitch", "roll"][i]} ${fixed(angle, 0, "°")}`).join(", ");
      this.#showPose(next, mount ? `Found and kept: ${angles}. The board on the page now moves as your object does.` : "");
      fill({ "mount-problem": "" });
      if (mount) this.#load();
    } catch (error) {
      byId("mount-problem").replaceChildren(...withCode(error.message));
    }
  }

  /** The first pose can be taken again at any time. */
  #showPose(next, result) {
    for (const pose of POSES) {
      byId(`pose-${pose}`).classList.toggle("next", pose === next);
      byId(`take-${pose}`).classList.toggle("primary", pose === next);
    }
    byId("take-nose_up").disabled = next !== "nose_up";
    if (next) byId(`take-${next}`).focus();
    fill({ "mount-result": result });
  }

  #send(method, part, json) {
    return request(method, sensorPath(this.#watch.sensor.name, part), { json });
  }
}
