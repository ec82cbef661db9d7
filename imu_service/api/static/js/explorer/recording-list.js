// The list of a folder's recordings, each with its count of events, its largest and its doubts.

import { byId, element, fill, setList, withCode } from "../common/dom.js";
import { clock, count, fixed, plural } from "../common/format.js";

export const isRead = (recording) => "events" in recording || "error" in recording;

export const addressOf = (id) => `?${new URLSearchParams({ recording: id })}`;

/** The names without the folders that all of them are in. */
export function shortNames(recordings) {
  const paths = recordings.map(({ name }) => name.split(/[\\/]/));
  let shared = 0;
  while (paths.length && paths.every((parts) => parts.length > shared + 1 && parts[shared] === paths[0][shared])) shared++;
  return paths.map((parts) => parts.slice(shared).join("/"));
}

export function showRecordings(recordings) {
  const names = shortNames(recordings);
  const read = recordings.filter(isRead).length;
  fill({ "recording-count": read < recordings.length ? `${count(read)} of ${count(recordings.length)} read` : count(read) });
  byId("no-recordings").hidden = recordings.length > 0;
  // A line at a time, so that a click is not lost to a list that is rebuilt under it.
  setList(byId("recording-rows"), recordings.map(({ id }) => id), () => element("tr"));
  recordings.forEach((recording, i) => {
    setList(byId("recording-rows").children[i], cellsOf(recording, names[i]), ([className, ...texts]) =>
      element("td", { className, colSpan: className === "reason" ? 4 : 1 }, ...CELLS[className](...texts)));
  });
}

function cellsOf({ id, error, events, largest, doubts, sensors, duration_s: durationS }, name) {
  const first = ["name", name, id, sensors > 1 ? plural(sensors, "sensor") : ""];
  if (events === undefined) return [first, ["reason", error]];
  const isDoubted = doubts.some(({ affects }) => affects.includes("degrees"));
  return [
    first,
    ["length", clock(durationS, 0)],
    ["events", count(events)],
    ["largest", largest ? fixed(largest.degrees, 0, isDoubted ? "°?" : "°") : "", largest?.label ?? ""],
    doubts.length ? ["doubts", ...new Set(doubts.map(({ message }) => message))] : ["sure"],
  ];
}

const CELLS = {
  name: (name, id, note) => [element("a", { href: addressOf(id) }, name), " ", element("small", {}, note)],
  reason: (error) => [error ? element("span", { className: "problem" }, ...withCode(error)) : "Waiting to be read…"],
  length: (text) => [text],
  events: (text) => [text],
  largest: (degrees, label) => [element("b", {}, degrees), " ", element("small", {}, label)],
  sure: () => [element("small", {}, "no doubts")],
  doubts: (...messages) => messages.map((message) =>
    element("p", {}, element("b", { className: "doubt-mark", ariaLabel: "Doubt" }, "?"), ...withCode(message))),
};
