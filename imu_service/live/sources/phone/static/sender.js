// Sends one stream's samples in batches, one request at a time. A sample is kept until its batch is answered.

const SEND_EVERY_MS = 25;
const RETRY_MS = 300;
const ANSWER_MS = 3000;
const MAX_BATCH = 500; // under the 64 KiB that a request may hold if it is to outlive the page
const MAX_WAITING = 36000; // ten minutes; then the oldest are lost
const TRIES_AFTER_END = 200;
const FINAL_REFUSALS = [401, 409, 413, 422];

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export class Sender {
  sent = 0;
  isConnected = true;
  #stream = crypto.randomUUID();
  #waiting = [];
  #isEnding = false;
  #isDone = false;
  #wake = () => {};
  #key;

  /** `onAnswer` is given each answer, and `onRefusal` the reason why nothing more will be taken. */
  constructor(key, onAnswer, onRefusal) {
    this.#key = key;
    this.#run(onAnswer, onRefusal);
  }

  get waitingSeconds() {
    return this.#waiting.length ? (this.#waiting.at(-1)[0] - this.#waiting[0][0]) / 1000 : 0;
  }

  add(sample) {
    if (this.#waiting.push(sample) > MAX_WAITING) this.#waiting.shift();
  }

  /** What is waiting still goes. The first try is made at once, since a hidden page's timers may never run again. */
  end() {
    this.#isEnding = true;
    this.#wake();
  }

  async #run(onAnswer, onRefusal) {
    for (let triesLeft = TRIES_AFTER_END; !this.#isDone && triesLeft; triesLeft -= this.#isEnding ? 1 : 0) {
      try {
        if (this.#waiting.length || (this.#isEnding && this.sent)) await this.#send(onAnswer, onRefusal);
        else this.#isDone = this.#isEnding;
      } catch {
        this.isConnected = false;
      }
      if (this.#isEnding && this.isConnected) continue;
      const woken = new Promise((resolve) => (this.#wake = resolve));
      await Promise.race([woken, pause(this.isConnected ? SEND_EVERY_MS : RETRY_MS)]);
    }
  }

  async #send(onAnswer, onRefusal) {
    const samples = this.#waiting.slice(0, MAX_BATCH);
    const ended = this.#isEnding && samples.length === this.#waiting.length;
    const patience = new AbortController();
    const timer = setTimeout(() => patience.abort(), ANSWER_MS);
    try {
      const response = await fetch(`samples?key=${encodeURIComponent(this.#key)}`, {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify({ stream: this.#stream, now_ms: performance.now(), samples, ended }),
        keepalive: ended,
        signal: patience.signal,
      });
      const answer = await response.json();
      this.isConnected = response.ok;
      this.#isDone = FINAL_REFUSALS.includes(response.status) || (response.ok && ended);
      if (response.ok) {
        this.#forget(samples);
        onAnswer(answer);
      } else if (this.#isDone) onRefusal(answer.detail);
    } finally {
      clearTimeout(timer);
    }
  }

  #forget(samples) {
    this.sent += samples.length;
    this.#waiting.splice(0, this.#waiting.indexOf(samples.at(-1)) + 1);
  }
}
