// A control for each option that a page may change, and the panel that holds them all.

import { element, setText, withCode } from "../common/dom.js";
// By group and name: each setting's `label`, and its `choices` or `examples`. The server writes it from its options.
import GROUPS from "../../settings.js";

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
export function makeControl(name, emptyText = FIELDS[name].empty) {
  const { choices, examples } = FIELDS[name];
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
