// The explorer's page: shows the list or one recording, as the address says, and reads it again when a setting changes.

import { byId, disclose, fill, onClick, setList, withCode, words } from "./common/dom.js";
import { clock, count, fixed, plural, signedAxis } from "./common/format.js";
import { offerExports } from "./explorer/export.js";
import { listenForKeys } from "./explorer/keys.js";
import { addressOf, isRead, shortNames, showRecordings } from "./explorer/recording-list.js";
import { Take, analyse } from "./explorer/take.js";
import { Viewer } from "./explorer/viewer.js";
import { request } from "./link/api.js";
import { offerUploads } from "./panels/open-file.js";
import { askForToken, takeTokenFromAddress } from "./panels/token.js";
import { describeChecks, showDoubts, showNotices } from "./setup/doubts.js";
import { SettingsForm } from "./setup/fields.js";

const LIST_POLL_MS = 500;

const viewer = new Viewer();
const settings = new SettingsForm(byId("settings-fields"), change);
const changesById = new Map(); // each recording keeps its own while the page is open
let recordings = [];
let current = null; // the recording's id
let reading = new AbortController();

const showProblem = ({ message }) => byId("control-problem").replaceChildren(...(message ? withCode(message) : []));

/** Shows what the address names. */
async function navigate() {
  const asked = new URL(location).searchParams.get("recording");
  const recording = recordings.length === 1 && !asked ? recordings[0] : recordings.find(({ id }) => id === asked);
  current = recording?.id ?? null;
  reading.abort();
  viewer.playhead.pause();
  for (const id of ["viewer", "export", "sensor", "about"]) byId(id).hidden = true;
  for (const id of ["show-settings", "recording"]) byId(id).hidden = !recording;
  byId("list").hidden = Boolean(recording);
  byId("show-list").hidden = !recording || recordings.length < 2;
  if (!recording && !byId("settings").hidden) byId("show-settings").click();
  byId("recording").value = current;
  document.title = `${recording ? byId("recording").selectedOptions[0].text : "Recordings"} · imu-service`;
  showProblem(asked && !recording ? { message: "That recording is not open here any more: open it again." } : {});
  showDoubts([], null);
  showNotices([]);
  fill({ command: "" });
  if (!recording) return fetchList(); // an upload has been read since
  settings.show(changesById.get(current) ?? {});
  return read(changesById.get(current) ?? {}, false).catch(showProblem);
}

/** If the file can't be read with the change, what is on the screen stays, and the promise rejects. */
function change(changed) {
  const changes = { ...changesById.get(current), ...changed };
  if (byId("viewer").hidden) changesById.set(current, changes); // it may take several before the file can be read
  return read(changes, !byId("viewer").hidden);
}

async function read(changes, inPlace) {
  reading.abort();
  const { signal } = (reading = new AbortController());
  const bar = byId("progress-bar");
  const onProgress = (fraction) => (fraction ? (bar.value = fraction) : bar.removeAttribute("value"));
  onProgress(null);
  byId("progress").hidden = false;
  signal.addEventListener("abort", () => (byId("progress").hidden = true));
  try {
    const analysis = await analyse(current, changes, onProgress, signal);
    const place = inPlace ? analysis.sensors.findIndex(({ sensor }) => sensor === viewer.take.summary.sensor) : 0;
    await showTake(analysis, Math.max(place, 0), inPlace, signal);
    changesById.set(current, changes);
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    if (!signal.aborted) byId("progress").hidden = true;
  }
}

async function showTake(analysis, place, inPlace, signal) {
  const take = new Take(analysis, place, { loaded: () => viewer.showPlots(), failed: showProblem });
  await take.loadOverview();
  signal.throwIfAborted();
  const { summary } = take;
  for (const id of ["viewer", "export", "about"]) byId(id).hidden = false;
  setList(byId("sensor"), analysis.sensors.map(({ label, sensor }) => label ?? sensor), (name, i) => new Option(name, i));
  Object.assign(byId("sensor"), { value: place, hidden: analysis.sensors.length < 2 });
  fill({ "link-summary": describe(summary), checks: describeChecks(summary) });
  byId("command").replaceChildren(...words(summary.command));
  settings.show({ ...analysis.defaults, ...summary.options });
  showProblem({});
  showDoubts(summary.doubts, change);
  const unusable = analysis.unusable.map((name) => `${name} has no usable sample`);
  showNotices([...summary.warnings, ...unusable].map((warning) => ["calm", warning]));
  viewer.open(take, inPlace);
}

function describe({ duration_s: durationS, samples, rows, hz, gaps, convention: { up, basis } }) {
  const rejected = rows > samples && `${count(rows - samples)} left out`;
  const parts = [clock(durationS), plural(samples, "sample"), rejected, hz && fixed(hz, hz < 20 ? 1 : 0, " Hz")];
  return [...parts, gaps.length && plural(gaps.length, "gap"), `${signedAxis(up)} up (${basis})`].filter(Boolean).join(" · ");
}

function goTo(address) {
  history.pushState(null, "", address);
  navigate();
}

async function fetchList() {
  for (;;) {
    try {
      const answer = await request("GET", "explorer/recordings");
      ({ recordings } = answer);
      showRecordings(recordings);
      const names = shortNames(recordings);
      setList(byId("recording"), recordings.map(({ id }, i) => [names[i], id]), (pair) => new Option(...pair));
      return answer;
    } catch (error) {
      showProblem(error.status === 401 ? {} : error);
      await (error.status === 401 ? askForToken() : new Promise((resolve) => setTimeout(resolve, 4 * LIST_POLL_MS)));
    }
  }
}

disclose("show-settings", "settings");
onClick("show-list", () => goTo(location.pathname));
onClick("copy-command", () => {
  getSelection().selectAllChildren(byId("command")); // there is no clipboard over plain HTTP from another machine
  navigator.clipboard?.writeText(byId("command").textContent).catch(() => {});
});
onClick("reset-settings", () => read({}, !byId("viewer").hidden).catch(showProblem));
onClick("recording-rows", (event) => {
  const link = event.target.closest("tr")?.querySelector("a");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  goTo(link.href);
});
byId("recording").addEventListener("change", ({ target }) => goTo(addressOf(target.value)));
byId("sensor").addEventListener("change", ({ target }) =>
  showTake(viewer.take.analysis, Number(target.value), true, reading.signal).catch(showProblem));
addEventListener("popstate", navigate);
listenForKeys(viewer);
offerExports(viewer);
takeTokenFromAddress();

const { uploads } = await fetchList();
for (const target of document.querySelectorAll(".with-service")) target.hidden = !uploads;
if (uploads) offerUploads();
navigate();
while (!uploads && !recordings.every(isRead)) {
  await new Promise((resolve) => setTimeout(resolve, LIST_POLL_MS));
  if (!byId("list").hidden) await fetchList();
}
