// One sensor of a recording that the server has read: its events, its plots at any zoom, and its samples at the cursor.

import { slerp } from "../common/rotation.js";
import { firstWhere } from "../common/search.js";
import { rowsForPeople } from "../events/rows.js";
import { latestOnly, request } from "../link/api.js";
import { around, fromEnvelope } from "../plots/points.js";

const OVERVIEW_COLUMNS = 2048;
const MAX_COLUMNS = 8192; // the server's limit
const COLUMNS_PER_PIXEL = 1.5; // the server's slots are a power of two, so it sends between half and all of these
const SPARE = 0.25; // of the view's width, fetched on either side so that a short pan needs no request
const MAX_PAGES = 16; // of 1,024 samples

/** Has a recording read with these changes to its options. Resolves to the analysis: its `id` and its result. */
export async function analyse(recordingId, changes, onProgress, signal) {
  const { id } = await request("POST", `explorer/recordings/${encodeURIComponent(recordingId)}/analyses`, { json: changes });
  for (;;) {
    const { progress, result } = await request("GET", `explorer/analyses/${id}`, { signal: null });
    if (signal.aborted) await request("DELETE", `explorer/analyses/${id}`);
    signal.throwIfAborted();
    if (result) return { id, ...result };
    onProgress(progress);
  }
}

export class Take {
  overview = { points: [], runs: [] };
  #path;
  #listeners;
  #detail = null;
  #pages = []; // the one used last comes last

  /** `listeners` has `loaded()`, for when more points or samples have come, and `failed(error)`. */
  constructor(analysis, place, listeners) {
    this.summary = analysis.sensors[place];
    this.analysis = analysis;
    this.place = place;
    this.rows = rowsForPeople(this.summary.spins, this.summary.tricks);
    for (const row of this.rows) row.key = `${analysis.id} ${row.key}`;
    [this.startT, this.endT] = [this.summary.first.t, this.summary.last.t];
    this.stepS = 1 / (this.summary.hz || 1);
    this.#path = `explorer/analyses/${analysis.id}/sensors/${place}`;
    this.#listeners = listeners;
  }

  /** One with a view and pages of its own. */
  copy() {
    return Object.assign(new Take(this.analysis, this.place, this.#listeners), { overview: this.overview });
  }

  async loadOverview() {
    const query = { from_t: this.startT, to_t: this.endT, columns: OVERVIEW_COLUMNS };
    this.overview = fromEnvelope(await request("GET", `${this.#path}/window`, { query }));
  }

  /** The best points and runs at hand for a view. If better ones can be had, it asks for them. */
  plotted(from, to, pixels) {
    const detail = this.#detail;
    const covers = detail && detail.from <= from && detail.to >= to;
    const isFine = covers && (!detail.points[0]?.high || detail.pixelsPerS >= (0.9 * pixels) / (to - from));
    if (!isFine) this.#fetchDetail(from, to, pixels);
    const overlaps = detail && Math.min(detail.to, to) - Math.max(detail.from, from) > 0.7 * (to - from);
    const { points, runs } = overlaps ? detail : this.overview;
    return { points: around(points, from, to), runs: runs.map((run) => around(run, from, to)) };
  }

  /**
   * The `point` of the nearest sample, the `quaternion` at `t`, the `axis` of rotation, the times of the samples
   * `before` and `after`, and whether `t` is in a break. Null while they are being fetched.
   */
  sampleAt(t) {
    const page = this.#pageAt(t);
    if (!page) return null;
    const { points } = page;
    const later = Math.min(firstWhere(points, (point) => point.t > t), points.length - 1);
    const earlier = Math.max(later - 1, 0);
    const stepS = points[later].t - points[earlier].t;
    const share = Math.min(Math.max((t - points[earlier].t) / stepS || 0, 0), 1);
    const near = share < 0.5 ? earlier : later;
    const [a, b] = [page.quaternion[earlier], page.quaternion[later]];
    // Over half a turn between samples, slerp would go the wrong way round.
    const glides = page.joined[later] && points[later].rate * stepS < 180;
    const axis = page.world_axis[near];
    return {
      point: points[near],
      quaternion: glides ? slerp(a, b, share) : page.quaternion[near],
      axis: axis[0] === null ? null : axis,
      inBreak: !page.joined[later] && share > 0 && share < 1,
      before: points[earlier].t,
      after: points[later].t,
    };
  }

  /** Fetches the samples at a time that is about to be needed. */
  prepare(t) {
    this.#pageAt(t);
  }

  #pageAt(t) {
    const page = this.#heldPage(t);
    if (page) this.#pages = [...this.#pages.filter((each) => each !== page), page];
    else this.#fetchPage(t);
    return page;
  }

  #heldPage(t) {
    const holds = ([first, last]) => (t >= first || first <= this.startT) && (t < last || last >= this.endT);
    return this.#pages.find(({ points }) => holds([points[0].t, points.at(-1).t]));
  }

  #fetchPage = latestOnly(async (t) => {
    const page = !this.#heldPage(t) && (await this.#get("samples", { t }));
    if (!page) return;
    this.#pages = [...this.#pages, { ...page, ...fromEnvelope(page) }].slice(-MAX_PAGES);
    this.#listeners.loaded();
  });

  #fetchDetail = latestOnly(async (viewFrom, viewTo, pixels) => {
    const spanS = viewTo - viewFrom;
    const [from, to] = [viewFrom - SPARE * spanS, viewTo + SPARE * spanS];
    if (this.#detail?.from === from && this.#detail.to === to && this.#detail.pixelsPerS === pixels / spanS) return;
    const columns = Math.min(Math.ceil(COLUMNS_PER_PIXEL * (1 + 2 * SPARE) * pixels) + 16, MAX_COLUMNS);
    const envelope = await this.#get("window", { from_t: from, to_t: to, columns });
    if (!envelope) return;
    this.#detail = { from, to, pixelsPerS: pixels / spanS, ...fromEnvelope(envelope) };
    this.#listeners.loaded();
  });

  #get(part, query) {
    return request("GET", `${this.#path}/${part}`, { query }).catch((error) => void this.#listeners.failed(error));
  }
}
