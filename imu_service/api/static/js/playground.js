// The playground page: a rotation typed in one form, and the same rotation in the others.

import { byId, fill } from "./common/dom.js";
import { fixed } from "./common/format.js";
import {
  RADIANS_PER_DEGREE, axisVector, dot, fromAxisAngle, fromYawPitchRoll, scale, toAxisAngle, toMatrix, unit, yawPitchRoll,
} from "./common/rotation.js";
import { EMPTY_POSE, View } from "./scene/view.js";

const ANGLES = ["yaw", "pitch", "roll"];
const NO_ROTATION = [NaN, NaN, NaN, NaN]; // NaN shows as a dash in every readout

/** Each form's boxes, the quaternion of their numbers and the reverse, and what is wrong with zeros. */
const FORMS = {
  axis: {
    ids: ["axis-x", "axis-y", "axis-z", "angle"],
    toQuaternion: ([x, y, z, degrees]) => fromAxisAngle(unit([x, y, z]), degrees * RADIANS_PER_DEGREE),
    fromQuaternion: axisAndDegrees,
    ifZero: "An axis needs a direction: make x, y or z other than 0.",
  },
  quaternion: {
    ids: [..."wxyz"].map((part) => `typed-${part}`),
    toQuaternion: unit,
    fromQuaternion: (quaternion) => quaternion,
    ifZero: "Four zeros are no rotation: make one of them other than 0.",
  },
  euler: {
    ids: ANGLES.map((name) => `typed-${name}`),
    toQuaternion: (degrees) => fromYawPitchRoll(scale(degrees, RADIANS_PER_DEGREE)),
    fromQuaternion: (quaternion) => scale(yawPitchRoll(quaternion), 1 / RADIANS_PER_DEGREE),
  },
};

const view = new View(byId("stage"));
let form = FORMS.axis;
let quaternion = NO_ROTATION;

function axisAndDegrees(rotation) {
  const [axis, angle] = toAxisAngle(rotation);
  return [...axis, angle / RADIANS_PER_DEGREE];
}

function update() {
  const typed = form.ids.map((id) => byId(id).valueAsNumber);
  const up = byId("up").value;
  const isComplete = typed.every(Number.isFinite);
  quaternion = isComplete ? form.toQuaternion(typed) : NO_ROTATION;
  const problem = !isComplete ? "Enter a number in each box." : quaternion.some(isNaN) ? form.ifZero : "";
  if (problem) quaternion = NO_ROTATION;

  // A typed angle may be over a turn, which the quaternion does not tell.
  const [x, y, z, degrees] = form === FORMS.axis && !problem ? typed : axisAndDegrees(quaternion);
  const axis = unit([x, y, z]);
  fill({ problem });
  showForms(up, axis, degrees);
  view.show(problem ? { ...EMPTY_POSE, up } : { ...EMPTY_POSE, up, quaternion, axis, arc: { axis, degrees } });
}

function showForms(up, axis, degrees) {
  const matrix = toMatrix(quaternion);
  const angles = yawPitchRoll(quaternion);
  const verticals = [0, 1, 2].map((j) => dot(matrix.map((row) => row[j]), axisVector(up)));
  fill(Object.fromEntries([
    ...[..."wxyz"].map((part, i) => [`q${part}`, fixed(quaternion[i], 4)]),
    ...[..."xyz"].map((letter, i) => [`shown-axis-${letter}`, fixed(axis[i], 3)]),
    ["shown-angle", fixed(degrees, 1, "°")],
    ...matrix.flatMap((row, i) => row.map((value, j) => [`m${i}${j}`, fixed(value, 4)])),
    ...ANGLES.map((name, i) => [name, fixed(angles[i] / RADIANS_PER_DEGREE, 1, "°")]),
    ...[..."xyz"].map((letter, i) => [`vertical-${letter}`, fixed(verticals[i], 3)]),
  ]));
}

/** A slider moves its number box, and follows it. */
function link(slider) {
  const box = byId(slider.dataset.for);
  slider.addEventListener("input", () => (box.value = slider.value));
  box.addEventListener("input", () => box.value && (slider.value = box.value));
}

/** Shows a form's boxes, with these numbers or else with the rotation as it is. */
function choose(name, numbers) {
  form = FORMS[name];
  for (const button of document.querySelectorAll("[data-form]")) button.ariaPressed = String(button.dataset.form === name);
  for (const group of document.querySelectorAll("[data-of]")) group.hidden = group.dataset.of !== name;
  const values = numbers ?? form.fromQuaternion(quaternion);
  form.ids.forEach((id, i) => {
    if (isNaN(values[i])) return;
    byId(id).value = Number(values[i].toFixed(6));
    byId(id).dispatchEvent(new Event("input"));
  });
  update();
}

document.querySelectorAll("[data-for]").forEach(link);
for (const button of document.querySelectorAll("[data-form]")) button.addEventListener("click", () => choose(button.dataset.form));
for (const button of document.querySelectorAll("[data-example]")) {
  button.addEventListener("click", () => choose("axis", button.dataset.example.split(" ").map(Number)));
}
byId("inputs").addEventListener("input", update);
update();
