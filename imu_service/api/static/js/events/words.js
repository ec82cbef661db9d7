// An event in a person's words: the same ones that `imu-service replay` prints.

import { fixed } from "../common/format.js";

const NEARLY_VERTICAL = 0.94; // the axis is within 20° of the vertical
const NEARLY_LEVEL = 0.34; // the axis is within 20° of the horizon

export const FLAG_WORDS = {
  cut: "Cut short by the start, the end or a break in the data",
  bridged: "A gap in the data was filled in",
  aliased: "Too fast for the sample rate: the gyro counted the turns",
  saturated: "The gyro hit its limit, so it may have turned further",
  doubtful: "Its size is in doubt, and so is whether it happened at all",
};

/** Its degrees, with a question mark where they are in doubt. */
export const size = ({ degrees, flags }, digits) => fixed(degrees, digits, flags.includes("doubtful") ? "°?" : "°");

/** The doubts under which it was measured. One that was stored without them goes by those of its `sensor`. */
export const doubtsOf = (event, sensor) => (event?.trust ?? sensor)?.doubts ?? [];

/** The quantities that may be wrong, with spaces between them. */
export const affected = (doubts) => [...new Set(doubts.flatMap(({ affects }) => affects))].join(" ");

export const turns = ({ degrees }) => fixed(degrees / 360, 2);

export function direction({ vertical }) {
  if (Math.abs(vertical) <= NEARLY_LEVEL) return "flip or roll";
  const sense = vertical > 0 ? "counter-clockwise" : "clockwise";
  return Math.abs(vertical) >= NEARLY_VERTICAL ? `${sense} from above` : `${sense}, tilted`;
}
