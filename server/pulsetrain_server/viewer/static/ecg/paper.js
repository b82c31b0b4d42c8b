// ECG paper as SVG whose unit is the millimetre. The screen and the printed report share it.

import { PRIORITIES } from "../alarm-words.js";
import { clamp, fill, svg } from "../dom.js";
import { NOTICES, boundName, clock, duration, sentence, trustOf } from "../format.js";
import { SETTLE_MS, filterNames, filterRun } from "./filters.js";
import { EPISODES, LABELS, byGravity } from "./findings.js";
import { overlapping, sliceRun } from "./tape.js";
import { centreOf, extent, tracePath } from "./trace.js";

/** @import { Filters } from "./filters.js" */
/** @import { Run, Span, Tape } from "./tape.js" */

export const SPEEDS = [6.25, 12.5, 25, 50];
export const GAINS = [2.5, 5, 10, 20, 40];
const HOLE_MS = 101;
const SAME_BEAT_MS = 50;
const BEAT_ROW = 6;
const TIME_ROW = 4.5;
const EPISODE_ROW = 4.2;
const EPISODE_ROWS = 2;
const TRUST_ROW = 5.5;
const LETTER = 1.65; // about the width of a character
const BOLD_LETTER = 1.85;
const DRAW_AHEAD_MS = 3000;
const UNDRAWN = { key: "", from: 0, to: 0, clipped: false };

/** @param {number} width @param {number} height @param {number} step */
function gridPath(width, height, step) {
  const lines = [];
  for (let x = 0; x <= width; x += step) lines.push(`M${x} 0v${height}`);
  for (let y = 0; y <= height; y += step) lines.push(`M0 ${y}h${width}`);
  return lines.join("");
}

/** @param {Element} element @param {Record<string, number>} box */
function place(element, box) {
  for (const [name, value] of Object.entries(box)) element.setAttribute(name, String(value));
}

/**
 * The longest of `texts` that fits, centred between two places.
 * @param {number} left @param {number} right @param {number} y @param {string[]} texts
 */
function label(left, right, y, texts) {
  const text = texts.find((candidate) => candidate.length * LETTER + 2 < right - left);
  return text ? svg("text.centred", { x: (left + right) / 2, y }, text) : null;
}

/** Hands out the first row in which a stretch is still free. */
function rowFinder() {
  /** @type {{row: number, from: number, to: number}[]} */
  const taken = [];
  return (/** @type {number} */ left, /** @type {number} */ right) => {
    const place = { row: 0, from: left, to: right };
    while (taken.some(({ row, from, to }) => row === place.row && from < right && to > left)) place.row++;
    taken.push(place);
    return place.row;
  };
}

export class Paper {
  startMs = 0;
  spanMs = 0;
  speed = 0;
  gain = 0;
  gutter = 0;
  width = 0;
  height = 0;
  top = BEAT_ROW;
  /** @type {Run[]} */
  runs = [];
  /** @type {number | null} */
  selectedMs = null;
  /** @type {number | null} */
  #centreUv = null;
  #drawn = UNDRAWN;
  #trace = svg("path.trace");
  #marks = svg("g");
  #grid = svg("svg.grid", { "aria-hidden": "true" });
  #lane = svg("svg", this.#trace);
  #notes = svg("g.notes");

  constructor() {
    this.overlay = svg("g");
    this.moving = svg("svg", this.#marks, this.#lane, this.#notes, this.overlay);
    this.element = svg("svg.paper", this.#grid, this.moving);
  }

  /**
   * Sizes are in mm; `unit` turns mm into a CSS length.
   * @param {{width: number, height: number, speed: number, gain: number, unit?: (mm: number) => string}} sizes
   */
  layout({ width, height, speed, gain, unit = (mm) => `${mm}mm` }) {
    const gutter = speed > 25 ? 15 : 10;
    const total = BEAT_ROW + height + TIME_ROW + EPISODE_ROWS * EPISODE_ROW + TRUST_ROW;
    Object.assign(this, { speed, gain, gutter, height, width: width - gutter });
    this.spanMs = (this.width / speed) * 1000;
    this.element.setAttribute("viewBox", `0 0 ${width} ${total}`);
    Object.assign(this.element.style, { width: unit(width), height: unit(total) });
    place(this.moving, { x: gutter, width: this.width, height: total });
    place(this.#lane, { y: BEAT_ROW, width: this.width, height });
    place(this.#grid, { y: BEAT_ROW, width, height });
    const foot = Math.min(Math.round((height + gain) / 10) * 5, height);
    fill(
      this.#grid,
      svg("rect.sheet-fill", { width, height }),
      svg("path.minor", { d: gridPath(width, height, 1) }),
      svg("path.major", { d: gridPath(width, height, 5) }),
      svg("path.calibration", { d: `M0.5 ${foot}h2v${-gain}h${speed / 5}v${gain}h2` }),
    );
    this.#drawn = UNDRAWN;
  }

  x = (/** @type {number} */ ms) => ((ms - this.startMs) * this.speed) / 1000;
  y = (/** @type {number} */ uv) => BEAT_ROW + this.height / 2 + (((this.#centreUv ?? 0) - uv) * this.gain) / 1000;

  /**
   * The moment under a pointer.
   * @param {MouseEvent} event
   */
  timeAt({ clientX }) {
    const box = this.element.getBoundingClientRect();
    const mm = ((clientX - box.left) / box.width) * (this.width + this.gutter) - this.gutter;
    return this.startMs + (mm / this.speed) * 1000;
  }

  /** @param {Tape} tape @param {number} startMs @param {Filters} filters */
  draw(tape, startMs, filters = {}) {
    this.startMs = startMs;
    const endMs = startMs + this.spanMs;
    const key = `${tape.version} ${filterNames(filters)}`;
    if (this.#drawn.key !== key || startMs < this.#drawn.from || endMs > this.#drawn.to) {
      this.#drawTrace(tape, startMs - 100, endMs + DRAW_AHEAD_MS, filters);
      this.#drawn.key = key;
    }
    this.#trace.setAttribute("transform", `translate(${this.x(this.#drawn.from)} ${this.height / 2})`);
    const filtered = filterNames(filters);
    const note = [filtered && `FILTERED: ${filtered}`, this.#drawn.clipped && "Trace leaves the paper: lower the gain"].filter(Boolean).join("  ·  ");
    fill(this.#marks, this.#gaps(tape, endMs), this.#beats(tape, endMs), this.#times(endMs), this.#episodes(tape, endMs), this.#moments(tape, endMs, note), this.#windows(tape, endMs));
    fill(this.#notes, svg("text", { x: 1.5, y: BEAT_ROW + 4 }, note));
  }

  /** @param {Tape} tape @param {number} from @param {number} to @param {Filters} filters */
  #drawTrace(tape, from, to, filters) {
    this.runs = tape.slice(from - SETTLE_MS, to + SETTLE_MS).map((run) => sliceRun(filterRun(run, filters), from, to));
    const heightUv = (this.height / this.gain) * 1000;
    const range = extent(this.runs.map((run) => sliceRun(run, from, to - DRAW_AHEAD_MS / 2)));
    const centreUv = () => this.#centreUv ?? 0;
    const leaves = () => range !== null && Math.max(range.high - centreUv(), centreUv() - range.low) > heightUv / 2;
    if (range) {
      // The trace is moved up or down only when it must be, so that it does not jitter.
      const centre = centreOf(range, heightUv);
      const drift = Math.abs(centre - centreUv()) / heightUv;
      if (this.#centreUv === null || drift > 0.2 || (leaves() && range.high - range.low < heightUv)) this.#centreUv = centre;
    }
    const scale = { originMs: from, perMs: this.speed / 1000, centreUv: centreUv(), perUv: this.gain / 1000, column: 0.1 };
    this.#trace.setAttribute("d", tracePath(this.runs, scale));
    this.#drawn = { key: "", from, to, clipped: leaves() };
  }

  /** @param {Span} span */
  #within = ({ start_ms, end_ms }) => [start_ms, end_ms].map((ms) => clamp(this.x(ms), 0, this.width));

  /** @param {Tape} tape @param {number} endMs */
  #gaps(tape, endMs) {
    const loading = tape.missing(this.startMs, Math.min(endMs, tape.lastMs ?? endMs)).filter(
      (span) => !overlapping(tape.runs, span.start_ms, span.end_ms).length,
    );
    return [...overlapping(tape.gaps, this.startMs, endMs), ...loading].map((gap) => {
      const [left, right] = this.#within(gap);
      const cause = sentence(gap.cause ?? "loading…");
      const whole = gap.start_ms > this.startMs && gap.end_ms < endMs;
      const text = whole ? `${cause} · ${duration(gap.end_ms - gap.start_ms)}` : cause;
      const [x, y] = [(left + right) / 2, BEAT_ROW + this.height / 2];
      // A stall's hole is named at the paper's foot, since a label across it would hide more ECG than it lost.
      const upright = gap.end_ms - gap.start_ms <= HOLE_MS
        ? svg("text.centred", { x, y: BEAT_ROW + this.height - 1 }, svg("title", text), `${duration(gap.end_ms - gap.start_ms)} missing`)
        : svg("text.centred", { transform: `translate(${right - left > 4 ? x + 1 : left - 1} ${y}) rotate(-90)` }, text);
      return svg(
        "g.gap",
        svg("rect", { x: left, y: BEAT_ROW, width: Math.max(right - left, 0.3), height: this.height }),
        label(left, right, y + 1, [text, cause]) ?? upright,
      );
    });
  }

  /** @param {Tape} tape @param {number} endMs */
  #beats(tape, endMs) {
    /** @type {Dom.Child[]} */
    const marks = [];
    tape.beats.forEach((ms, index) => {
      const before = tape.beats[index - 1];
      if (ms < this.startMs || before > endMs) return;
      const [x, { label: name, corrected }] = [this.x(ms), tape.labelOf(ms)];
      if (this.isSelected(ms)) marks.push(svg("rect.selected", { x: x - 2.5, y: 0.8, width: 5, height: BEAT_ROW + this.height - 0.8, rx: 0.8 }));
      marks.push(svg(`text.centred.label.${name}`, { x, y: BEAT_ROW - 1.6 }, LABELS[name][0] + (corrected ? "*" : "")));
      // An interval is given only across unbroken signal.
      if (ms > endMs || before < this.startMs || !tape.runs.some((run) => run.start_ms <= before && ms < run.end_ms)) return;
      const interval = Math.round(ms - before);
      marks.push(label(this.x(before) + 1.5, x - 1.5, BEAT_ROW - 1.6, x - this.x(before) > 17 ? [`${interval} ms`] : [`${interval}`]));
    });
    return svg("g.beats", marks);
  }

  /** A beat's time may move a little when its node's clock is corrected. @param {number} ms */
  isSelected(ms) {
    return this.selectedMs !== null && Math.abs(ms - this.selectedMs) < SAME_BEAT_MS;
  }

  /** Each is a named bar under the paper. More than the rows hold go on the paper's foot. @param {Tape} tape @param {number} endMs */
  #episodes(tape, endMs) {
    const rowFor = rowFinder();
    return overlapping(tape.episodes, this.startMs, endMs).sort(byGravity).map((episode) => {
      const [left, right] = this.#within(episode);
      const [name, tone] = EPISODES[episode.kind];
      const text = name + (episode.verdict ? ", confirmed" : "");
      const x = this.#textAt(left, text);
      const row = rowFor(Math.min(left, x), Math.max(right, x + text.length * BOLD_LETTER));
      const y = BEAT_ROW + this.height + (row < EPISODE_ROWS ? TIME_ROW + row * EPISODE_ROW : (EPISODE_ROWS - 1 - row) * EPISODE_ROW);
      return svg(`g.episode.${tone}`, svg("rect", { x: left, y, width: Math.max(right - left, 0.3), height: EPISODE_ROW - 0.5 }), svg("text", { x, y: y + 2.9 }, text));
    });
  }

  /** @param {Tape} tape @param {number} endMs @param {string} note what already stands at the paper's top left */
  #moments({ marks }, endMs, note) {
    const rowFor = rowFinder();
    rowFor(0, note.length * BOLD_LETTER);
    const all = [
      ...marks.notices.map(({ ms, kind, priority }) => ({ ms, style: "notice", text: `${PRIORITIES[priority].sign} Notice: ${NOTICES[kind][0]}` })),
      ...marks.symptoms_ms.map((ms) => ({ ms, style: "symptom", text: "Symptom" })),
      ...marks.bookmarks.map(({ ms }) => ({ ms, style: "bookmark", text: "Bookmark" })),
    ];
    return all.filter(({ ms }) => ms >= this.startMs && ms <= endMs).map(({ ms, style, text }) => {
      const [x, left] = [this.x(ms), this.#textAt(this.x(ms), text)];
      return svg(`g.moment.${style}`, svg("path", { d: `M${x} ${BEAT_ROW}v${this.height}` }), svg("text", { x: left, y: BEAT_ROW + 3.4 + 3.8 * rowFor(left, left + text.length * BOLD_LETTER) }, text));
    });
  }

  /** Just right of a place, but on the paper. @param {number} x @param {string} text */
  #textAt(x, text) {
    return Math.max(Math.min(x + 1, this.width - text.length * BOLD_LETTER), 0);
  }

  /** @param {number} endMs */
  #times(endMs) {
    const step = this.speed >= 25 ? 2000 : this.speed >= 12.5 ? 5000 : 10_000;
    const foot = BEAT_ROW + this.height;
    /** @type {Dom.Child[]} */
    const marks = [];
    for (let ms = Math.ceil(this.startMs / step) * step; ms < endMs; ms += step) {
      const x = this.x(ms);
      marks.push(svg("path", { d: `M${x} ${foot}v3` }), x + 14 < this.width && svg("text", { x: x + 0.8, y: foot + 3.3 }, clock(ms)));
    }
    return svg("g.times", marks);
  }

  /** @param {Tape} tape @param {number} endMs */
  #windows(tape, endMs) {
    const y = BEAT_ROW + this.height + TIME_ROW + EPISODE_ROWS * EPISODE_ROW;
    return overlapping(tape.windows, this.startMs, endMs).map((window) => {
      const [left, right] = this.#within(window);
      const trust = trustOf(window);
      const name = sentence(trust) + (trust === "estimated" ? ` · ${boundName(window)}` : "");
      return svg(
        `g.window.${trust}`,
        svg("rect", { x: left + 0.2, y, width: Math.max(right - left - 0.4, 0), height: TRUST_ROW - 0.3, rx: 0.8 }),
        label(left, right, y + 3.7, [name, sentence(trust)]),
      );
    });
  }
}
