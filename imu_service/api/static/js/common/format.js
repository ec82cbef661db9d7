// Numbers and names as a person reads them.

export const MISSING = "–";

/** A true minus sign, as wide as a plus, and never a negative zero. */
export function fixed(value, digits, unit = "") {
  if (!Number.isFinite(value)) return MISSING;
  const size = Math.abs(value).toFixed(digits);
  return `${value < 0 && Number(size) ? "−" : ""}${size}${unit}`;
}

export const count = (value) => value.toLocaleString("en-US");

export const signedAxis = (name) => name.replace("-", "−");

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** Seconds as m:ss.s, or h:mm:ss.s. */
export function clock(seconds, digits = 1) {
  if (!Number.isFinite(seconds)) return MISSING;
  const rounded = Number(Math.max(seconds, 0).toFixed(digits));
  const hours = Math.floor(rounded / 3600);
  const minutes = String(Math.floor(rounded / 60) % 60);
  const rest = (rounded % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
  return hours ? `${hours}:${minutes.padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

const CLOCK_FROM_S = 600; // as in the terminal

/** A time in seconds, or as on a clock where it is among times as late as `latestS`. */
export const moment = (seconds, digits, latestS = seconds) =>
  (latestS < CLOCK_FROM_S ? fixed(seconds, digits, " s") : clock(seconds, digits));

export function age(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

export function fileSize(bytes) {
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}
