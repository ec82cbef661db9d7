// The phone's page: Start and Stop, whether it is sending, and the last spin or trick.

import { askPermission, Sampler } from "./sampler.js";
import { Sender } from "./sender.js";

const REFRESH_MS = 250;
const SENSOR_PATIENCE_MS = 2000;

const DENIED =
  "The browser may not use the motion sensors. On an iPhone, quit the browser, scan the code again and tap Allow. " +
  "On Android, allow Motion sensors in the site's settings.";
const NO_SENSORS = "No motion comes from this device. Allow Motion sensors in the site's settings, or use a phone.";
const MAY_SLEEP = "Keep the screen on: this browser can't do that for you, and sends nothing while it is off.";
const NO_WIFI = "Check the Wi-Fi, and that imu-service still runs. The samples are kept, and will follow.";

const key = new URLSearchParams(location.search).get("key") ?? "";
const element = (id) => document.getElementById(id);

let isStarted = false;
let stream = null; // while it is started and visible
let trouble = "";
let wakeLock = null; // a promise of one
let maySleep = false;

element("switch").addEventListener("click", async () => {
  if (isStarted) return stop("");
  keepAwake(); // Safari grants it only inside a tap
  if (!(await askPermission())) return stop(DENIED);
  [isStarted, trouble] = [true, ""];
  if (element("degrees").hidden) show("Turn the phone", "Lay it on a table and spin it, or turn on the spot with it.");
  follow();
});
document.addEventListener("visibilitychange", follow);
setInterval(refresh, REFRESH_MS);

function stop(reason) {
  [isStarted, trouble] = [false, reason];
  follow();
}

/** A hidden page gets no motion, and must not pass for a phone that lies still. */
function follow() {
  const isWanted = isStarted && !document.hidden;
  if (isWanted && !stream) stream = openStream();
  if (!isWanted && stream) {
    stream.sampler.stop();
    stream.sender.end();
    stream = null;
  }
  if (isWanted) keepAwake();
  else letSleep();
  refresh();
}

function openStream() {
  const sender = new Sender(key, showEvent, (reason) => stream?.sender === sender && stop(`Stopped: ${reason}.`));
  return { sender, sampler: new Sampler((sample) => sender.add(sample)), startMs: performance.now() };
}

function keepAwake() {
  const request = async () => {
    maySleep = false;
    try {
      return await navigator.wakeLock.request("screen");
    } catch {
      maySleep = true;
      return null;
    }
  };
  wakeLock ??= request();
}

function letSleep() {
  wakeLock?.then((lock) => lock?.release());
  wakeLock = null;
}

function refresh() {
  const [state, status, advice] = condition();
  element("status").dataset.state = state;
  setText("status", status);
  setText("advice", advice);
  setText("switch", isStarted ? "Stop" : "Start");
  element("switch").classList.toggle("running", isStarted);
}

function condition() {
  if (!stream) return ["idle", "Not sending", trouble];
  const { sender, sampler, startMs } = stream;
  if (!sender.isConnected) return ["waiting", `No connection: ${sender.waitingSeconds.toFixed(0)} s kept`, NO_WIFI];
  if (sender.sent) return ["sending", "Sending", maySleep ? MAY_SLEEP : ""];
  const isOverdue = !sampler.hasOrientation && performance.now() - startMs > SENSOR_PATIENCE_MS;
  return ["waiting", "Waiting for the sensors", isOverdue ? NO_SENSORS : ""];
}

function showEvent({ last }) {
  if (!last) return;
  const figures = [
    `${(last.degrees / 360).toFixed(2)} turns`,
    `${last.duration_s.toFixed(1)} s`,
    `peak ${last.peak_rate_dps.toFixed(0)}°/s`,
  ];
  show(`Last: ${last.label}`, [...figures, ...last.flags].join(" · "));
  setText("degrees", `${last.degrees.toFixed(0)}°`);
  element("degrees").hidden = false;
}

function show(label, details) {
  setText("label", label);
  setText("details", details);
}

/** Only a change is written, or a screen reader would say it all again. */
function setText(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}
