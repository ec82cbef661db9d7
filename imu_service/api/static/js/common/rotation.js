// Vectors [x, y, z] and unit quaternions [w, x, y, z], for drawing and for the playground. Angles are in radians.

export const RADIANS_PER_DEGREE = Math.PI / 180;
export const IDENTITY = [1, 0, 0, 0];
export const ORIGIN = [0, 0, 0];
export const BASIS = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];

export const add = (a, b) => a.map((value, i) => value + b[i]);
export const subtract = (a, b) => a.map((value, i) => value - b[i]);
export const scale = (a, factor) => a.map((value) => value * factor);
export const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
export const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
export const mix = (a, b, share) => a.map((value, i) => value + (b[i] - value) * share);
export const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

export function unit(a) {
  const length = Math.hypot(...a);
  return a.map((value) => value / length);
}

/** The vector of a signed axis, such as "-z". */
export function axisVector(name) {
  return scale(BASIS["xyz".indexOf(name[1])], name[0] === "-" ? -1 : 1);
}

/** A unit vector square to a unit axis: the x axis's share of that plane, or y's where x lies near the axis. */
export function squareTo(axis) {
  const reference = BASIS[Math.abs(axis[0]) < 0.8 ? 0 : 1];
  return unit(subtract(reference, scale(axis, dot(reference, axis))));
}

export function fromAxisAngle(axis, angle) {
  return [Math.cos(angle / 2), ...scale(axis, Math.sin(angle / 2))];
}

/** [axis, angle], with the angle from 0 to a whole turn, so that the quaternion's sign is kept. */
export function toAxisAngle([w, ...imaginary]) {
  const sine = Math.hypot(...imaginary);
  return [sine === 0 ? BASIS[2] : unit(imaginary), 2 * Math.atan2(sine, w)];
}

/** Intrinsic Z, Y, X. */
export function fromYawPitchRoll(angles) {
  const product = ([a, ...u], [b, ...v]) => [a * b - dot(u, v), ...add(add(scale(v, a), scale(u, b)), cross(u, v))];
  return angles.map((angle, i) => fromAxisAngle(BASIS[2 - i], angle)).reduce(product);
}

export function rotate([w, ...imaginary], vector) {
  const twice = scale(cross(imaginary, vector), 2);
  return add(add(vector, scale(twice, w)), cross(imaginary, twice));
}

/** The shortest way from a to b. */
export function slerp(a, b, share) {
  const cosine = dot(a, b);
  const angle = Math.acos(Math.min(1, Math.abs(cosine)));
  if (angle < 1e-6) return b;
  const towardB = Math.sin(share * angle) * (cosine < 0 ? -1 : 1);
  return unit(add(scale(a, Math.sin((1 - share) * angle)), scale(b, towardB)));
}

/** Rows of the matrix that takes body vectors to the world. */
export function toMatrix([w, x, y, z]) {
  return BASIS.map((row) => rotate([w, -x, -y, -z], row));
}

/** Intrinsic Z, Y, X. At a pitch of ±90° yaw and roll are one motion, and yaw takes all of it. */
export function yawPitchRoll(quaternion) {
  const m = toMatrix(quaternion);
  const level = Math.hypot(m[0][0], m[1][0]);
  const pitch = Math.atan2(-m[2][0], level);
  if (level < 1e-7) return [Math.atan2(-m[0][1], m[1][1]), pitch, 0];
  return [Math.atan2(m[1][0], m[0][0]), pitch, Math.atan2(m[2][1], m[2][2])];
}
