// A control for each option that a page may change, and the panel that holds them all.

import { element, setText, withCode } from "../common/dom.js";

const AXES = ["+z", "-z", "+y", "-y", "+x", "-x"];

/** By group: an option's label, and its `choices` or some `examples` of what may be typed. */
const GROUPS = {
  "Spins and tricks": {
    min_degrees: { label: "Least rotation, °" },
    min_rate: { label: "Least mean rate of a spin, °/s" },
    axis_tolerance: { label: "A spin's axis may stray, °" },
    max_pause: { label: "Longest stop in a spin, s" },
    trick_rate: { label: "Least peak rate of a trick, °/s" },
    max_trick: { label: "Longest trick, s" },
    rate_window: { label: "The rate is taken over, s" },
  },
  "Directions": {
    mount: { label: "Mount: yaw,pitch,roll in °", examples: ["0,0,90", "0,0,180", "90,0,0", "0,90,0"], empty: "none" },
    frame: { label: "World frame", choices: ["enu", "ned", "nwu"] },
    up: { label: "World axis that points up", choices: AXES },
    north: { label: "World axis that points north", choices: AXES },
    order: { label: "Quaternion's order", choices: ["wxyz", "xyzw"] },
    inverse: { label: "It sends world to body", choices: ["true", "false"] },
    euler: { label: "Sequence of the angles", examples: ["ZYX", "-ZYX", "ZXY", "-ZXY", "XYZ", "YXZ"] },
  },
  "Units and columns": {
    gyro_unit: { label: "Gyro's unit, or °/s per count", examples: ["deg/s", "rad/s", "mdps"] },
    accel_unit: { label: "Accelerometer's, or g per count", examples: ["g", "m/s2", "mg"] },
    angle_unit: { label: "Angles' unit, or ° per count", examples: ["deg", "rad"] },
    time_unit: { label: "Time's unit, or s per count", examples: ["s", "ms", "us", "ns"] },
    hz: { label: "Samples a second, in place of the clock", examples: ["100", "50", "200"] },
    gyro_range: { label: "Gyro's range, °/s", examples: ["250", "500", "1000", "2000"] },
    columns: { label: "Columns", examples: ["t=1,w=2,x=3,y=4,z=5"] },
  },
};
export const FIELDS = Object.assign({}, ...Object.values(GROUPS));

export const flagOf = (name) => `--${name.replaceAll("_", "-")}`;

/** A value as its flag takes it. */
function textOf(value) {
  if (value === null || value === undefined) return "";
  if (Array.isArray(value)) return value.map((part) => Number(part.toFixed(2))).join(",");
  return typeof value === "object" ? Object.entries(value).map((pair) => pair.join("=")).join(",") : String(value);
}

let listsMade = 0;

/** [the menu or box, and any elements that it needs beside it]. Empty leaves the matter to detection. */
export function makeControl(name, emptyText = FIELDS[name].empty ?? "detect") {
  const { choices, examples = [] } = FIELDS[name];
  if (choices) {
    const words = { true: "yes", false: "no" };
    const options = choices.map((choice) => new Option(words[choice] ?? choice, choice));
    return [element("select", { name }, new Option(emptyText, ""), ...options)];
  }
  const list = element("datalist", { id: `examples-${listsMade++}` }, ...examples.map((each) => new Option(each)));
  const box = element("input", { name, placeholder: emptyText, autocomplete: "off", spellcheck: false });
  box.setAttribute("list", list.id);
  return [box, list];
}

export class SettingsForm {
  #controls = [];
  #problem = element("p", { className: "problem", role: "alert" });

  /** `change({name: text or null})` applies a change, and rejects with the reason where it is refused. */
  constructor(root, change) {
    const groups = Object.entries(GROUPS).map(([title, fields]) =>
      element("fieldset", {}, element("legend", {}, title), ...Object.keys(fields).map((name) => this.#makeField(name))));
    root.append(...groups, this.#problem);
    root.addEventListener("change", async ({ target }) => {
      try {
        await change({ [target.name]: target.value.trim() || null });
        target.ariaInvalid = null;
        setText(this.#problem, "");
      } catch (error) {
        target.ariaInvalid = "true";
        this.#problem.replaceChildren(...withCode(error.message));
      }
    });
  }

  /** `locked` names the options that a flag has fixed. A box that is being typed in is left alone. */
  show(values, locked = []) {
    for (const control of this.#controls) {
      const isEdited = control === document.activeElement && control.value !== control.dataset.shown;
      control.dataset.shown = textOf(values[control.name]);
      if (!isEdited || !control.value) Object.assign(control, { value: control.dataset.shown, ariaInvalid: null });
      control.disabled = locked.includes(control.name);
      control.parentNode.title = control.disabled ? `Fixed by ${flagOf(control.name)}` : flagOf(control.name);
    }
  }

  #makeField(name) {
    const parts = makeControl(name);
    this.#controls.push(parts[0]);
    return element("label", {}, element("span", {}, FIELDS[name].label), ...parts);
  }
}
