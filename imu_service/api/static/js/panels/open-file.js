// A file that is dropped on the page, or opened, goes to the server and then shows in the explorer.

import { byId, fill, onClick } from "../common/dom.js";
import { fileSize } from "../common/format.js";
import { request } from "../link/api.js";

export function offerUploads() {
  const picker = byId("file");
  onClick("open-file", () => picker.click());
  picker.addEventListener("change", () => {
    if (picker.files.length) upload(picker.files[0]);
    picker.value = ""; // so that the same file can be opened again
  });
  listenForDrop();
}

function listenForDrop() {
  const hint = byId("drop-hint");
  addEventListener("dragover", (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    hint.hidden = false;
  });
  hint.addEventListener("dragleave", () => (hint.hidden = true));
  addEventListener("drop", (event) => {
    hint.hidden = true;
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    upload(event.dataTransfer.files[0]);
  });
}

async function upload(file) {
  fill({ "open-file": `Sending ${fileSize(file.size)}…`, "control-problem": "" });
  try {
    const { id } = await request("POST", "explorer/uploads", { query: { name: file.name }, file, signal: null });
    location.assign(`explorer?${new URLSearchParams({ recording: id })}`);
  } catch (error) {
    const unsent = "it is a folder or too large (imu-service view opens both), or the server has stopped";
    fill({ "control-problem": `${file.name} could not be sent: ${error.status ? error.message : unsent}` });
  }
  fill({ "open-file": "Open a file…" });
}
