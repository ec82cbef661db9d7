// The dialog that saves a table, the samples or the report, of the whole recording or of the part in view.

import { byId, element, fill, onClick } from "../common/dom.js";
import { moment } from "../common/format.js";
import { addressWithToken, request } from "../link/api.js";

const TABLES = ["xlsx", "csv", "parquet"];
const FORMATS = { tricks: TABLES, spins: TABLES, out: ["csv", "xlsx", "parquet", "jsonl", "mcap", "tum"], report: ["html"] };

export function offerExports(viewer) {
  const form = byId("export-form");
  const { kind, format, part } = form.elements;
  const listFormats = () => format.replaceChildren(...FORMATS[kind.value].map((each) => new Option(each)));
  kind.addEventListener("change", listFormats);
  listFormats();

  onClick("export", () => {
    const { timeline: { from, to, isWhole }, take: { endT }, playhead } = viewer;
    playhead.pause();
    part.options[1].text = `In view: ${moment(from, 2, endT)} to ${moment(to, 2, endT)}`;
    part.selectedIndex = isWhole ? 0 : 1;
    fill({ "export-problem": "" });
    byId("export-dialog").showModal();
  });

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const { take: { analysis, summary }, timeline: { from, to } } = viewer;
    const path = `explorer/analyses/${analysis.id}/export`;
    const span = part.selectedIndex ? { from_t: from, to_t: to } : {};
    const sensor = analysis.sensors.length > 1 ? summary.sensor : null;
    Object.assign(byId("save"), { disabled: true, textContent: "Writing…" });
    try {
      const { id } = await request("POST", path, { json: { kind: kind.value, format: format.value, sensor, ...span }, signal: null });
      element("a", { href: addressWithToken(`explorer/exports/${id}`), download: "" }).click();
      byId("export-dialog").close();
    } catch (error) {
      fill({ "export-problem": error.message });
    }
    Object.assign(byId("save"), { disabled: false, textContent: "Save" });
  });
}
