// The 3D view: orbits by pointer, keys and buttons, and glides from each attitude to the next.

import { scale, slerp } from "../common/rotation.js";
import { Surface } from "../common/surface.js";
import { Camera } from "./camera.js";
import { paintScene } from "./scene.js";

const VIEWPOINTS = { corner: [-55, 25], top: [-90, 90], side: [-90, 0] }; // azimuth and elevation, in degrees
const KEY_STEPS = { ArrowLeft: [10, 0], ArrowRight: [-10, 0], ArrowUp: [0, -10], ArrowDown: [0, 10] };
const DEGREES_PER_PIXEL = 0.45;
const MAX_GLIDE_MS = 120; // smooths a 10 Hz sensor; any longer would be felt as lag

export const EMPTY_POSE = { up: "+z", north: null, quaternion: null, axis: null, arc: null };

export class View {
  #camera = new Camera();
  #surface;
  #besideSurface = null;
  #beside = EMPTY_POSE;
  #buttons;
  #pose = EMPTY_POSE;
  #painted = null; // the quaternion on the screen
  #glide = { from: null, startMs: 0, lengthMs: 0 };

  /** `stage` holds the canvas, and buttons whose data-viewpoint names one of VIEWPOINTS. A second canvas shares its camera. */
  constructor(stage, besideCanvas) {
    const canvas = stage.querySelector("canvas");
    this.#surface = new Surface(canvas, () => this.#paint());
    this.#buttons = stage.querySelectorAll("[data-viewpoint]");
    for (const button of this.#buttons) button.addEventListener("click", () => this.#jumpTo(button.dataset.viewpoint));
    this.#listenForOrbit(canvas);
    if (besideCanvas) {
      this.#besideSurface = new Surface(besideCanvas, (surface) => paintScene(surface, this.#camera, this.#beside));
      this.#listenForOrbit(besideCanvas);
    }
    this.#jumpTo("corner");
  }

  /** With `glide`, the board takes as long to get there as the pose took to come. `beside` is the second canvas's pose. */
  show(pose, { glide = false, beside = null } = {}) {
    const startMs = performance.now();
    const lengthMs = Math.min(startMs - this.#glide.startMs, MAX_GLIDE_MS);
    this.#glide = { from: glide ? this.#painted : null, startMs, lengthMs };
    if (!glide) this.#painted = pose.quaternion;
    this.#pose = pose;
    this.#beside = beside ?? this.#beside;
    this.#invalidate();
  }

  #invalidate() {
    this.#surface.invalidate();
    this.#besideSurface?.invalidate();
  }

  #paint() {
    const { from, startMs, lengthMs } = this.#glide;
    const frameMs = 1000 / 60; // the picture is seen a frame after it is painted
    const share = (performance.now() + frameMs - startMs) / lengthMs;
    const gliding = from && share < 1;
    this.#painted = gliding ? slerp(from, this.#pose.quaternion, share) : this.#pose.quaternion;
    paintScene(this.#surface, this.#camera, { ...this.#pose, quaternion: this.#painted });
    if (gliding) this.#surface.invalidate();
  }

  #listenForOrbit(canvas) {
    let last = null;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      last = event;
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!canvas.hasPointerCapture(event.pointerId)) return;
      this.#orbit(...scale([last.clientX - event.clientX, event.clientY - last.clientY], DEGREES_PER_PIXEL));
      last = event;
    });
    canvas.addEventListener("keydown", (event) => {
      if (!KEY_STEPS[event.key]) return;
      event.preventDefault();
      this.#orbit(...KEY_STEPS[event.key]);
    });
  }

  #orbit(azimuthDeg, elevationDeg) {
    this.#camera.moveTo(this.#camera.azimuthDeg + azimuthDeg, this.#camera.elevationDeg + elevationDeg);
    this.#moved(null);
  }

  #jumpTo(viewpoint) {
    this.#camera.moveTo(...VIEWPOINTS[viewpoint]);
    this.#moved(viewpoint);
  }

  #moved(viewpoint) {
    for (const button of this.#buttons) button.setAttribute("aria-pressed", button.dataset.viewpoint === viewpoint);
    this.#invalidate();
  }
}
