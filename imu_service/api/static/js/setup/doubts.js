// What may be wrong: each doubt's sentence with a control that settles it, and a mark on each figure that it touches.
// An element asks for marks with data-doubted, which lists quantities (a doubt's `affects`) or topics (its `about`).

import { byId, element, setList, withCode } from "../common/dom.js";
import { FIELDS, makeControl } from "./fields.js";

const CHECKS = { gyro: "the gyro", gravity: "gravity" };

/** `settle({name: text})` applies a setting, and is null where none can be changed. `locked` options get no control. */
export function showDoubts(doubts, settle, locked = []) {
  const items = doubts.map((doubt) => {
    const name = doubt.flag?.replace(/^--(no-)?/, "").split(/[ =]/)[0].replaceAll("-", "_");
    return [doubt.message, settle && Object.hasOwn(FIELDS, name) && !locked.includes(name) ? name : null, doubt.contradicted];
  });
  setList(byId("doubts"), items, ([message, name, isContradicted]) =>
    element("div", { className: "notice warn doubt" },
      element("p", {}, element("b", { className: "doubt-mark", ariaLabel: "Doubt" }, "?"), ...withCode(message)),
      ...(name ? [makeSettler(name, settle, isContradicted)] : [])));
  for (const target of document.querySelectorAll("[data-doubted]:not([data-own-doubts] *)")) mark(target, doubts);
}

/** A part of the page with data-own-doubts shows events, whose doubts need not be the sensor's present ones. */
export function markOwnDoubts(part, doubts) {
  for (const target of part.querySelectorAll("[data-doubted]")) mark(target, doubts);
}

/** What the data contradicts may be a setting, which the user can also take back. */
function makeSettler(name, settle, isContradicted) {
  const [control, ...needed] = makeControl(name, FIELDS[name].choices ? "choose" : (FIELDS[name].examples[0] ?? ""));
  Object.assign(control, { required: true, ariaLabel: FIELDS[name].label, title: FIELDS[name].label });
  const problem = element("span", { className: "problem", role: "alert" });
  const apply = (value) => settle({ [name]: value }).catch((error) => problem.replaceChildren(...withCode(error.message)));
  const reset = element("button", { type: "button", hidden: !isContradicted, title: "Leave it to detection" }, "Detect");
  const form = element("form", { className: "row" }, control, ...needed, element("button", {}, "Set"), reset, problem);
  reset.addEventListener("click", () => apply(null));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    apply(control.value.trim());
  });
  return form;
}

function mark(target, doubts) {
  const topics = target.dataset.doubted.split(" ");
  const own = doubts.filter(({ about, affects }) => [about, ...affects].some((topic) => topics.includes(topic)));
  const messages = [...new Set(own.map(({ message }) => message))];
  const old = target.querySelector(":scope > .doubt-mark");
  if ((old?.title ?? "") === messages.join("\n")) return;
  old?.remove();
  if (!own.length) return;
  const button = element("button", { className: "doubt-mark", title: messages.join("\n"), ariaLabel: "In doubt: why?" }, "?");
  button.addEventListener("click", (event) => {
    event.stopPropagation();
    explain(button, messages);
  });
  target.append(button);
}

/** A title can't be read on a touch screen. */
function explain(button, messages) {
  const note = element("div", { className: "notice warn", popover: "auto" },
    ...messages.map((message) => element("p", {}, ...withCode(message))));
  note.addEventListener("toggle", ({ newState }) => newState === "closed" && note.remove());
  document.body.append(note);
  note.showPopover();
  const { left, bottom } = button.getBoundingClientRect();
  note.style.left = `${Math.max(8, Math.min(left, innerWidth - note.offsetWidth - 8))}px`;
  note.style.top = `${Math.max(8, Math.min(bottom + 6, innerHeight - note.offsetHeight - 8))}px`;
}

/** Where the attitude comes from, and what bears it out. */
export function describeChecks({ checked, fused }) {
  const names = checked.map((name) => CHECKS[name] ?? name).join(" and ");
  const origin = fused ? "Attitude fused by imu-service from the raw gyro and accelerometer" : "Attitude from the source";
  return `${origin}; ${names ? `checked against ${names}` : "nothing could be checked"}`;
}

/** [tone, text] pairs; those with no text are left out. */
export function showNotices(notices) {
  setList(byId("notices"), notices.filter(([, text]) => text), ([tone, text]) =>
    element("p", { className: `notice ${tone}` }, ...withCode(text)));
}
