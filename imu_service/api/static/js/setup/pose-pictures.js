// A picture of each step of a calibration: the board, its chip, and the axis that matters.

const AXES = { x: [1, 0, 0], y: [0, 1, 0], z: [0, 0, 1] };
const HALF = [24, 17, 2]; // of the board, along its x, y and z
const CHIP = [7, 7, 2];
const TOWARDS_VIEWER = [0.35, -0.8, 0.45];
// Where the board's x, y and z point in the picture's world, whose z is up.
const POSES = {
  "+z": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
  "-z": [[1, 0, 0], [0, -1, 0], [0, 0, -1]],
  "+x": [[0, 0, 1], [-1, 0, 0], [0, -1, 0]],
  "-x": [[0, 0, -1], [1, 0, 0], [0, -1, 0]],
  "+y": [[1, 0, 0], [0, 0, 1], [0, -1, 0]],
  "-y": [[-1, 0, 0], [0, 0, -1], [0, -1, 0]],
  x: [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
  y: [[0, -1, 0], [1, 0, 0], [0, 0, 1]],
  z: [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
};

export function pictureOf({ name, kind }) {
  const pose = POSES[name] ?? POSES.x;
  const inWorld = (point) => [0, 1, 2].map((i) => point.reduce((sum, along, axis) => sum + along * pose[axis][i], 0));
  const [board, chip] = [box(inWorld, HALF, 0, "sensor"), box(inWorld, CHIP, HALF[2] + CHIP[2], "lamp")];
  const solids = dot(pose[2], TOWARDS_VIEWER) > 0 ? [...board, ...chip] : [...chip, ...board];
  const picture = shape("svg", { viewBox: "-50 -56 100 112", "aria-hidden": true }, ...solids);
  if (kind === "field") {
    picture.append(shape("path", { class: "arrow z", d: "M0-32c-14-20-40-12-40 0s26 20 40 0 40-12 40 0-26 20-40 0" }));
    return picture;
  }
  const axis = name.at(-1);
  const direction = inWorld(AXES[axis]);
  const reach = (length) => onPaper(direction.map((part) => part * length));
  const [from, to] = [reach(HALF["xyz".indexOf(axis)] + 5), reach(40)];
  const head = kind === "turn" ? "m-6-5l6 5-6 5" : `m-5 ${6 * direction[2]}l5 ${-6 * direction[2]} 5 ${6 * direction[2]}`;
  picture.append(
    shape("path", { class: `arrow ${axis}`, d: `M${from}L${to}${head}` }),
    shape("text", { class: axis, x: kind === "turn" ? 42 : 15, y: kind === "turn" ? to[1] - 11 : to[1] + 5 }, axis),
  );
  if (kind === "turn") picture.append(shape("path", { class: `arrow ${axis}`, d: "M-30 24a11 30 0 1 1 8-46m-8-2l8 2 1-8" }));
  return picture;
}

/** The sides of a box that face the viewer. */
function box(inWorld, half, lift, className) {
  return [0, 1, 2].flatMap((axis) => [-1, 1].flatMap((sign) => {
    const facing = dot(inWorld([0, 1, 2].map((i) => (i === axis) * sign)), TOWARDS_VIEWER);
    const corners = [[-1, -1], [1, -1], [1, 1], [-1, 1]].map((ends) => {
      const signs = ends.toSpliced(axis, 0, sign);
      return onPaper(inWorld(half.map((size, i) => size * signs[i] + (i === 2) * lift)));
    });
    const isUnderside = className === "sensor" && !(axis === 2 && sign > 0);
    return facing > 0 ? [shape("polygon", { class: isUnderside ? "body" : className, points: corners.join(" ") })] : [];
  }));
}

const dot = (a, b) => a.reduce((sum, part, i) => sum + part * b[i], 0);
const onPaper = ([x, y, z]) => [x + 0.44 * y, -z - 0.56 * y];

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}
