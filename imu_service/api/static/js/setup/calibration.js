// The dialog that calibrates a raw sensor: the steps, what is still missing, and what has been found.

import { byId, element, fill, onClick, setList, withCode } from "../common/dom.js";
import { request, sensorPath } from "../link/api.js";
import { pictureOf } from "./pose-pictures.js";

const POLL_MS = 500;
// Name, words, digits and unit.
const PARTS = [
  ["gyro_bias_dps", "gyro's bias", 3, " °/s"],
  ["gyro_scale", "gyro's scale", 4, ""],
  ["accel_offset_g", "accelerometer's offset", 2, " g"],
  ["accel_scale", "accelerometer's scale", 4, ""],
  ["mag_offset", "magnetometer's offset", 3, ""],
];

export class Calibration {
  #watch = null;
  #run = null; // stands for the calibration that this page follows

  constructor() {
    onClick("calibrate", () => {
      byId("calibration-dialog").showModal();
      this.#start();
    });
    onClick("restart-calibration", () => this.#start());
    onClick("keep-corrections", () => this.#end("POST", "Kept for this device. It is in use now, and after every restart."));
    onClick("forget-corrections", () => this.#end("DELETE", "Forgotten. The sensor learns its corrections afresh."));
    byId("calibration-dialog").addEventListener("close", () => {
      if (this.#run) this.#send("DELETE", "calibration").catch(() => {});
      this.#run = null;
    });
  }

  show(watch) {
    if (watch !== this.#watch) byId("calibration-dialog").close();
    this.#watch = watch;
    const { fused, kind, corrections } = watch?.sensor ?? {};
    byId("calibrate").hidden = !fused || ["mqtt", "file"].includes(kind);
    const known = PARTS.filter(([name]) => corrections?.[name]).map(([, words]) => words);
    byId("corrected").parentElement.hidden = !fused;
    fill({ corrected: known.join(", ") || "nothing yet" });
  }

  async #start() {
    const run = (this.#run = {});
    fill({ "calibration-result": "" });
    byId("keep-corrections").disabled = true;
    for (let method = "POST"; this.#run === run; method = "GET") {
      try {
        const findings = await this.#send(method, "calibration");
        if (this.#run === run) showFindings(findings);
      } catch (error) {
        if (this.#run === run) showProblems([error.message]);
        if (error.status || method === "POST") return;
      }
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  }

  async #end(method, result) {
    this.#run = null;
    try {
      this.#watch.setSensor(await this.#send(method, "corrections"));
      byId("keep-corrections").disabled = true;
      showProblems([]);
      fill({ "calibration-result": result, "calibration-next": "" });
    } catch (error) {
      showProblems([error.message]);
    }
  }

  #send(method, part) {
    return request(method, sensorPath(this.#watch.sensor.name, part));
  }
}

function showFindings({ steps, next, corrections, errors, problems }) {
  const list = byId("calibration-steps");
  setList(list, steps.map(({ name, kind }) => ({ name, kind })), (step) =>
    element("li", {}, pictureOf(step), element("span"), element("progress")));
  steps.forEach(({ name, label, instruction, done }, i) => {
    const item = list.children[i];
    Object.assign(item, { title: instruction, className: done >= 1 ? "done" : name === next ? "next" : "" });
    item.children[1].textContent = done >= 1 ? `✓ ${label}` : label;
    Object.assign(item.children[2], { value: done, ariaLabel: label });
  });
  const wanted = steps.find(({ name }) => name === next);
  fill({ "calibration-next": wanted ? `${wanted.instruction}.` : "Nothing is missing. Press Keep." });
  const found = PARTS.filter(([name]) => corrections[name]).flatMap(([name, words, digits, unit]) => {
    const figures = corrections[name].map((value) => value?.toPrecision(digits).replace("-", "−") ?? "not known");
    return [["dt", words], ["dd", `${figures.join(", ")}${unit}${name in errors ? ` ± ${errors[name]}` : ""}`]];
  });
  setList(byId("calibration-found"), found, ([tag, text]) => element(tag, {}, text));
  Object.assign(byId("keep-corrections"), { disabled: !found.length, className: wanted ? "" : "primary" });
  showProblems(problems);
}

function showProblems(problems) {
  setList(byId("calibration-problem"), problems, (problem) => element("span", {}, ...withCode(`${problem} `)));
}
