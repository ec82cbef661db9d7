// One sensor's websocket, reopened for as long as it is wanted, with no spin or trick lost in between.

import { addressWithToken, tryToGet } from "./api.js";

export const MAX_EVENTS = 1000; // the page keeps this many of each kind; the server has the rest
const STATES_PER_SECOND = 60;
const RETRY_MS = 1000;

/** [spins, tricks]; either is undefined where the request failed. */
export function newestEvents(sensor) {
  const newest = async (kind) => (await tryToGet(kind, { sensor, last: MAX_EVENTS }))?.[kind];
  return Promise.all(["spins", "tricks"].map(newest));
}

export class Stream {
  isOpen = false;
  #sensor;
  #listeners;
  #attempt = new AbortController();

  /** `listeners` has `opening(spins, tricks)`, given the server's newest, and a function for each type of message. */
  constructor(sensor, listeners) {
    this.#sensor = sensor;
    this.#listeners = listeners;
    this.reopen();
  }

  close() {
    this.isOpen = false;
    this.#attempt.abort();
  }

  async reopen() {
    this.close();
    const { signal } = (this.#attempt = new AbortController());
    while (!signal.aborted) {
      await this.#listen(signal);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }

  /** Returns when the socket closes. */
  async #listen(signal) {
    // The id to resume from comes from the server, not from memory: after a restart it may number spins anew.
    const sensor = this.#sensor;
    const [spins, tricks] = await newestEvents(sensor);
    if (!spins || !tricks || signal.aborted) return;
    this.#listeners.opening(spins, tricks);

    // Nobody sees the states of a hidden tab.
    const hz = document.hidden ? 0 : STATES_PER_SECOND;
    const resume = { after: spins.at(-1)?.id ?? 0, after_trick: tricks.at(-1)?.id ?? 0 };
    const url = addressWithToken("stream", { sensor, hz, events: "spin,trick,alert", ...resume });
    const socket = new WebSocket(url.href.replace(/^http/, "ws"));
    const hangUp = () => socket.close();
    const receive = ({ data }) => {
      const { type, ...fields } = JSON.parse(data);
      this.isOpen = true;
      this.#listeners[type]?.(fields);
    };
    socket.addEventListener("message", receive);
    socket.addEventListener("open", () => (signal.aborted ? hangUp() : signal.addEventListener("abort", hangUp)));
    await new Promise((resolve) => socket.addEventListener("close", resolve));
    signal.removeEventListener("abort", hangUp);
    if (!signal.aborted) this.isOpen = false;
  }
}
