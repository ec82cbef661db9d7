// A canvas that stays sharp at any size and pixel density, takes its colours from the theme, and paints only on demand.

const COLOURS = [
  "card", "ink", "muted", "line", "grid", "world", "x", "y", "z", "on-axis", "spin", "rate", "board", "underside",
  "trick", "turns", "accent", "warn",
];

const darkTheme = matchMedia("(prefers-color-scheme: dark)");

export class Surface {
  width = 0; // in CSS pixels, as all drawing is
  height = 0;
  #canvas;
  #paint;
  #pending = false;

  constructor(canvas, paint) {
    this.#canvas = canvas;
    this.#paint = paint;
    this.context = canvas.getContext("2d");
    this.#readTheme();
    darkTheme.addEventListener("change", () => this.#readTheme());
    new ResizeObserver(([{ contentRect }]) => {
      ({ width: this.width, height: this.height } = contentRect);
      this.invalidate();
    }).observe(canvas);
    this.#watchDensity();
  }

  /** Asks for a paint at the next frame. A hidden tab has no frames, so at most one request waits. */
  invalidate() {
    if (this.#pending) return;
    this.#pending = true;
    requestAnimationFrame(() => {
      this.#pending = false;
      if (this.width && this.height) this.#repaint();
    });
  }

  text(text, x, y, { colour = this.colours.muted, align = "center", size = 11, weight = 400, halo = false } = {}) {
    const { context } = this;
    Object.assign(context, { font: this.font(size, weight), textAlign: align, textBaseline: "middle" });
    if (halo) {
      Object.assign(context, { strokeStyle: this.colours.card, lineWidth: 3 });
      context.strokeText(text, x, y);
    }
    context.fillStyle = colour;
    context.fillText(text, x, y);
  }

  font(size, weight) {
    return `${weight} ${size}px ${this.fontFamily}`;
  }

  /** Starts a path through points [x, y]. */
  path(points) {
    this.context.beginPath();
    for (const [x, y] of points) this.context.lineTo(x, y);
  }

  stroke(points, colour, width = 1) {
    this.path(points);
    Object.assign(this.context, { strokeStyle: colour, lineWidth: width }).stroke();
  }

  fill(points, colour) {
    this.path(points);
    Object.assign(this.context, { fillStyle: colour }).fill();
  }

  disc([x, y], radius, colour) {
    this.context.beginPath();
    this.context.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(this.context, { fillStyle: colour }).fill();
  }

  #repaint() {
    const [width, height] = [this.width, this.height].map((size) => Math.round(size * devicePixelRatio));
    if (this.#canvas.width !== width || this.#canvas.height !== height) Object.assign(this.#canvas, { width, height });
    this.context.setTransform(width / this.width, 0, 0, height / this.height, 0, 0);
    this.context.clearRect(0, 0, this.width, this.height);
    Object.assign(this.context, { lineCap: "round", lineJoin: "round" });
    this.#paint(this);
  }

  #readTheme() {
    const style = getComputedStyle(document.body);
    this.colours = Object.fromEntries(COLOURS.map((name) => [name, style.getPropertyValue(`--${name}`).trim()]));
    this.fontFamily = style.fontFamily;
    this.invalidate();
  }

  /** Moving the window to another screen changes the density and not the size. */
  #watchDensity() {
    const changed = () => {
      this.invalidate();
      this.#watchDensity();
    };
    matchMedia(`(resolution: ${devicePixelRatio}dppx)`).addEventListener("change", changed, { once: true });
  }
}

/** A colour #rrggbb with an opacity from 0 to 1. */
export function translucent(colour, opacity) {
  return colour + Math.round(opacity * 255).toString(16).padStart(2, "0");
}
