// One patient's signal as far as the page holds it: runs of samples, labelled beats, episodes, gaps and scored windows.

import { api, isTransient } from "../api.js";
import { clamp } from "../dom.js";
import { must } from "../must.js";

/** @typedef {{start_ms: number, end_ms: number, cause?: string}} Span */
/** @typedef {Omit<Api.Run, "uv"> & {end_ms: number, uv: Float32Array | Float64Array}} Run */

const BLOCK_MS = 30_000;
const RETRY_MS = 2000;

/** @param {Span} a @param {Span} b */
const byStart = (a, b) => a.start_ms - b.start_ms;

/** @template {Span} T @param {T[]} items @param {number} start @param {number} end */
export const overlapping = (items, start, end) => items.filter((item) => item.end_ms > start && item.start_ms < end);

/** @param {Api.Run | Run} source @param {number} start_ms @param {Run["uv"]} uv @returns {Run} */
function makeRun(source, start_ms, uv) {
  return { source: source.source, synced: source.synced, fs: source.fs, start_ms, end_ms: start_ms + (uv.length * 1000) / source.fs, uv };
}

/**
 * The part of a run from `start` up to `end`.
 * @param {Run} run @param {number} start @param {number} end
 */
export function sliceRun(run, start, end) {
  const index = (/** @type {number} */ ms) => clamp(Math.ceil(((ms - run.start_ms) * run.fs) / 1000 - 0.01), 0, run.uv.length);
  const first = index(start);
  return makeRun(run, run.start_ms + (first * 1000) / run.fs, run.uv.subarray(first, index(end)));
}

/** @param {Run[]} runs */
function joinRuns(runs) {
  /** @type {Run[]} */
  const joined = [];
  for (const run of runs.filter(({ uv }) => uv.length).sort(byStart)) {
    const last = joined.at(-1);
    // One missing sample is enough to keep two runs apart: a gap is never bridged.
    if (last?.source === run.source && Math.abs(run.start_ms - last.end_ms) < 500 / run.fs) {
      const uv = new Float32Array(last.uv.length + run.uv.length);
      uv.set(last.uv);
      uv.set(run.uv, last.uv.length);
      joined[joined.length - 1] = makeRun(last, last.start_ms, uv);
    } else joined.push(run);
  }
  return joined;
}

/** @template {Span} T @param {T} span @param {number} start @param {number} end @returns {T} */
const sliceSpan = (span, start, end) => ({ ...span, start_ms: Math.max(span.start_ms, start), end_ms: Math.min(span.end_ms, end) });

/** @template {Span} T @param {T[]} spans */
function joinSpans(spans) {
  /** @type {T[]} */
  const joined = [];
  for (const span of spans.filter(({ start_ms, end_ms }) => end_ms > start_ms).sort(byStart)) {
    const last = joined.at(-1);
    if (last && last.cause === span.cause && span.start_ms - last.end_ms < 0.5) last.end_ms = Math.max(last.end_ms, span.end_ms);
    else joined.push(span);
  }
  return joined;
}

/** @template T @param {T[]} items @param {(item: T, start: number, end: number) => T} slice @param {number} start @param {number} end */
const outside = (items, slice, start, end) => items.flatMap((item) => [slice(item, -Infinity, start), slice(item, end, Infinity)]);

export class Tape {
  /** @type {Run[]} */
  runs = [];
  /** @type {number[]} */
  beats = [];
  /** @type {Map<number, {label: Api.Label, corrected: boolean}>} */
  #labels = new Map();
  /** @type {Api.Episode[]} */
  episodes = [];
  /** @type {Api.Marks} */
  marks = { symptoms_ms: [], bookmarks: [], notices: [] };
  /** @type {Api.Gap[]} */
  gaps = [];
  /** @type {Api.Window[]} */
  windows = [];
  /** @type {Span[]} */
  loaded = [];
  /** @type {number | null} */
  lastMs = null;
  version = 0;
  #marksTurn = 0;
  #expiries = 0;
  #fetching = false;
  /** @type {Api.Signal[]} */
  #pushedMeanwhile = [];

  /** @param {number} patientId */
  constructor(patientId) {
    this.patientId = patientId;
  }

  /**
   * Take the server's word for a stretch, in place of what was held for it.
   * @param {Api.Signal} signal
   */
  put({ start_ms: start, end_ms: end, runs, beats_ms, beat_labels, relabelled_ms, episodes, gaps, windows, last_ms }) {
    const fresh = runs.map((run) => makeRun(run, run.start_ms, Float32Array.from(run.uv)));
    this.runs = joinRuns([...outside(this.runs, sliceRun, start, end), ...fresh]);
    this.gaps = joinSpans([...outside(this.gaps, sliceSpan, start, end), ...gaps.map((gap) => sliceSpan(gap, start, end))]);
    const kept = this.episodes.filter((old) => (old.end_ms < start || old.start_ms >= end) && !overlapping(episodes, old.start_ms, old.end_ms).some(({ kind }) => kind === old.kind));
    this.episodes = [...kept, ...episodes];
    // These are dated back to their onset, over beats that were already sent.
    const uncounted = episodes.filter(({ kind }) => kind === "vf" || kind === "unreadable");
    this.#keepBeats((ms) => (ms < start || ms >= end) && !overlapping(uncounted, ms, ms).length);
    const corrected = new Set(relabelled_ms);
    for (const [at, ms] of beats_ms.entries()) this.#labels.set(ms, { label: beat_labels[at], corrected: corrected.has(ms) });
    this.beats = [...this.#labels.keys()].sort((a, b) => a - b);
    const replaced = (/** @type {Span} */ old) => overlapping(windows, old.start_ms + 500, old.end_ms - 500).length > 0;
    this.windows = [...this.windows.filter((old) => !replaced(old)), ...windows].sort(byStart);
    this.loaded = joinSpans([...this.loaded, { start_ms: start, end_ms: end }]);
    this.lastMs = last_ms;
    this.version++;
  }

  /** @param {(ms: number) => boolean} wanted */
  #keepBeats(wanted) {
    for (const ms of this.beats) if (!wanted(ms)) this.#labels.delete(ms);
    this.beats = this.beats.filter(wanted);
  }

  /** @param {number} ms of one of `beats` */
  labelOf(ms) {
    return must(this.#labels.get(ms));
  }

  /**
   * A message of the live socket. It may cover only the end of what changed.
   * @param {Api.SignalMessage} message
   */
  push({ changed_ms, signal }) {
    if (changed_ms < signal.start_ms) this.expire(changed_ms, signal.start_ms);
    this.put(signal);
    if (this.#fetching) this.#pushedMeanwhile.push(signal);
  }

  /** Have a stretch fetched again when it is next needed. */
  expire(start = -Infinity, end = Infinity) {
    this.loaded = joinSpans(outside(this.loaded, sliceSpan, start, end));
    if (start === -Infinity) this.#expiries++;
  }

  /** @param {number} start @param {number} end */
  keepOnly(start, end) {
    this.runs = joinRuns(this.runs.map((run) => sliceRun(run, start, end)));
    this.gaps = joinSpans(this.gaps.map((gap) => sliceSpan(gap, start, end)));
    this.loaded = joinSpans(this.loaded.map((span) => sliceSpan(span, start, end)));
    this.#keepBeats((ms) => ms >= start && ms < end);
    this.episodes = overlapping(this.episodes, start, end);
    this.windows = overlapping(this.windows, start, end);
  }

  /** @param {number} start @param {number} end @returns {Span[]} */
  missing(start, end) {
    let rest = [{ start_ms: start, end_ms: end }];
    for (const span of this.loaded) rest = joinSpans(outside(rest, sliceSpan, span.start_ms, span.end_ms));
    return rest;
  }

  /** @param {number} start @param {number} end @param {number} [resolution_ms] */
  async load(start, end, resolution_ms) {
    const query = { start_ms: Math.max(Math.floor(start), 0), end_ms: Math.ceil(end), resolution_ms };
    this.put(await api("GET", `/patients/${this.patientId}/signal`, { query }));
    return this;
  }

  /** Symptoms, bookmarks and notices. @param {number} start @param {number} end */
  async loadMarks(start, end) {
    const [query, turn] = [{ start_ms: Math.max(Math.floor(start), 0), end_ms: Math.max(Math.ceil(end), 0) }, ++this.#marksTurn];
    const marks = await api("GET", `/patients/${this.patientId}/marks`, { query });
    if (turn !== this.#marksTurn) return;
    this.marks = marks;
    this.version++;
  }

  /**
   * Start fetching the first missing part of a stretch. Cheap enough to call on every frame.
   * @param {number} start @param {number} end
   */
  async need(start, end) {
    const [hole] = this.#fetching ? [] : this.missing(start, Math.min(end, this.lastMs ?? end));
    if (hole) await this.refresh(Math.floor(hole.start_ms / BLOCK_MS) * BLOCK_MS, Math.ceil(hole.end_ms / BLOCK_MS) * BLOCK_MS);
  }

  /**
   * Fetch a stretch, unless another is on its way.
   * @param {number} start @param {number} end
   */
  async refresh(start, end) {
    if (this.#fetching) return;
    const expiries = this.#expiries;
    this.#fetching = true;
    try {
      await this.load(start, end);
      if (expiries !== this.#expiries) this.expire(start, end); // the answer may be from before the change
      for (const newer of this.#pushedMeanwhile) this.put(newer);
    } catch (error) {
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      if (!isTransient(error)) throw error;
    } finally {
      this.#fetching = false;
      this.#pushedMeanwhile = [];
    }
  }

  /** @param {number} start @param {number} end */
  slice(start, end) {
    return overlapping(this.runs, start, end).map((run) => sliceRun(run, start, end));
  }
}

/**
 * The sample nearest to a moment, in µV, or null in a gap.
 * @param {Run[]} runs @param {number} ms
 */
export function valueAt(runs, ms) {
  const run = runs.find(({ start_ms, end_ms }) => start_ms <= ms && ms < end_ms);
  return run ? run.uv[Math.min(Math.round(((ms - run.start_ms) * run.fs) / 1000), run.uv.length - 1)] : null;
}
