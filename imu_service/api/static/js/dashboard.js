// The live page: chooses a sensor, and hands what is known of it to the panels.

import { byId, setList } from "./common/dom.js";
import { request } from "./link/api.js";
import { Watch } from "./link/watch.js";
import { refreshAlerts } from "./panels/alerts.js";
import { Controls } from "./panels/controls.js";
import { EventsCard, showLastTrick } from "./panels/events-card.js";
import { offerUploads } from "./panels/open-file.js";
import { showPhone } from "./panels/phone.js";
import { showCounter, showReadouts } from "./panels/readouts.js";
import { offerRecordings } from "./panels/recordings.js";
import { Relative } from "./panels/relative.js";
import { labelOf, showStatus } from "./panels/status.js";
import { askForToken, takeTokenFromAddress } from "./panels/token.js";
import { LivePlots } from "./plots/live-plots.js";
import { EMPTY_POSE, View } from "./scene/view.js";
import { Calibration } from "./setup/calibration.js";
import { SensorSetup } from "./setup/sensor-setup.js";

const POLL_MS = 1000; // the stream tells of a change of status, but not of counts and rates
const FIGURES_MS = 80; // digits that change faster can't be read
const NOTHING = { state: null, spins: [], tricks: [], rows: [] };

const view = new View(byId("stage"));
const plots = new LivePlots();
const controls = new Controls();
const eventsCard = new EventsCard((row) => controls.playEvent(row));
const setup = new SensorSetup();
const calibration = new Calibration();
const relative = new Relative();

let sensors = [];
let watch = null;
let failure = null; // of the latest poll
let figuresTimer = null;

function showState(previous) {
  const { state } = watch ?? NOTHING;
  view.show(pose(), { glide: Boolean(state) && previous?.segment === state.segment });
  plots.show(watch);
  showCounter(watch ?? NOTHING);
  figuresTimer ??= setTimeout(() => {
    figuresTimer = null;
    showReadouts(watch?.state);
    showLastTrick(watch ?? NOTHING);
    controls.showPosition();
  }, FIGURES_MS);
}

function pose() {
  const { up = "+z", north = null } = watch?.sensor.convention ?? {};
  if (!watch?.state) return { ...EMPTY_POSE, up, north };
  const { quaternion: { w, x, y, z }, world_axis: axis, spin } = watch.state;
  const arc = spin && { axis: spin.world_axis, degrees: spin.degrees };
  return { up: watch.state.up, north, quaternion: [w, x, y, z], axis, arc };
}

function showEvents() {
  eventsCard.show(watch ?? NOTHING);
  controls.showMarks(watch);
  showState(watch?.state);
}

function showSensor() {
  showStatus(watch, failure);
  controls.show(watch);
  setup.show(watch);
  calibration.show(watch);
  showPhone(failure ? null : watch?.sensor);
  relative.show(failure ? [] : sensors, watch?.sensor.name);
}

const showAlerts = () => refreshAlerts(sensors, watch?.sensor.name);

function choose(sensor) {
  watch?.close();
  watch = sensor ? new Watch(sensor, { state: showState, events: showEvents, sensor: showSensor, alert: showAlerts }) : null;
  document.title = sensor ? `${labelOf(sensor)} · imu-service` : "imu-service";
  plots.pause(false);
  showEvents();
  showSensor();
}

function showChoices() {
  const menu = byId("sensor");
  setList(menu, sensors.map((sensor) => [labelOf(sensor), sensor.name]), (pair) => new Option(...pair));
  if (watch && menu.value !== watch.sensor.name) menu.value = watch.sensor.name;
  menu.hidden = !sensors.length;
}

const sensorNamed = (name) => sensors.find((sensor) => sensor.name === name);

async function poll() {
  const askedAtMs = performance.now();
  try {
    ({ sensors } = await request("GET", "sensors"));
  } catch (error) {
    failure = error;
    watch?.stream.close(); // it may have died without a word
    showSensor();
    return;
  }
  if (failure) watch?.stream.reopen();
  failure = null;
  const current = sensorNamed(watch?.sensor.name);
  const wanted = sensorNamed(new URL(location).searchParams.get("sensor")) ?? current ?? sensors[0];
  if (current && wanted === current) watch.setSensor(current, askedAtMs);
  else choose(wanted);
  showChoices();
  showAlerts();
  watch?.refill();
}

byId("sensor").addEventListener("change", ({ target }) => {
  history.replaceState(null, "", `?${new URLSearchParams({ sensor: target.value })}`);
  choose(sensorNamed(target.value));
});
document.addEventListener("visibilitychange", () => watch?.stream.reopen());
takeTokenFromAddress();
offerRecordings();
offerUploads();
showState(null);

for (;;) {
  await poll();
  await (failure?.status === 401 ? askForToken() : new Promise((resolve) => setTimeout(resolve, POLL_MS)));
}
