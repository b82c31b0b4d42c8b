// A ward tile's trace. Like a bedside monitor it sweeps, so each frame paints only a few new pixels.

import { h } from "../dom.js";
import { sentence } from "../format.js";
import { must } from "../must.js";
import { Playhead } from "./playhead.js";
import { Tape, overlapping } from "./tape.js";
import { centreOf, extent, tracePath } from "./trace.js";

const SPAN_MS = 6000;
const BLANK_MS = 250;
const SCALES_UV = [2000, 3000, 5000, 8000, 16_000];

export class Sweep {
  canvas = h("canvas", { "aria-hidden": "true" });
  playhead = new Playhead();
  #context = must(this.canvas.getContext("2d"));
  /** @type {number | null} */
  #paintedTo = null;
  #centreUv = 0;
  #heightUv = SCALES_UV[0];

  /** @param {number} patientId */
  constructor(patientId) {
    this.tape = new Tape(patientId);
  }

  /** @param {number} width @param {number} height */
  resize(width, height) {
    this.canvas.width = Math.round(width * devicePixelRatio);
    this.canvas.height = Math.round(height * devicePixelRatio);
    this.#paintedTo = null;
  }

  /** @param {Api.SignalMessage} message */
  push(message) {
    const { tape } = this;
    tape.push(message);
    tape.keepOnly((tape.lastMs ?? 0) - 2 * SPAN_MS, Infinity);
    if (this.#rescale() || message.signal.start_ms < (this.#paintedTo ?? 0) - 100) this.#paintedTo = null;
  }

  /** The cause of the gap under the pen, if it is in one. */
  get gap() {
    const { ms } = this.playhead;
    const [gap] = ms === null ? [] : overlapping(this.tape.gaps, ms - 1, ms);
    return gap && sentence(gap.cause);
  }

  #rescale() {
    const range = extent(this.tape.runs);
    if (!range) return false;
    const needed = SCALES_UV.find((uv) => uv > (range.high - range.low) * 1.1) ?? Math.max(...SCALES_UV);
    const fits = Math.max(range.high - this.#centreUv, this.#centreUv - range.low) < this.#heightUv / 2;
    if (fits && needed > this.#heightUv / 2) return false;
    [this.#heightUv, this.#centreUv] = [needed, centreOf(range, needed)];
    return true;
  }

  /** @param {number} now */
  draw(now) {
    const head = this.playhead.advance(now, this.tape.lastMs);
    if (head === null || head === this.#paintedTo) return;
    const oldest = head - SPAN_MS + BLANK_MS;
    const from = this.#paintedTo !== null && this.#paintedTo > oldest && this.#paintedTo < head ? this.#paintedTo : oldest;
    this.#eachTurn(head, head + BLANK_MS, (left, right) => this.#context.clearRect(left, 0, right - left, this.canvas.height));
    this.#eachTurn(from, head, (...turn) => this.#paint(...turn));
    this.#paintedTo = head;
  }

  /**
   * Split a stretch where the pen returns to the left, and give each part in whole pixels.
   * @param {number} from @param {number} to @param {(left: number, right: number, originMs: number, perMs: number) => void} visit
   */
  #eachTurn(from, to, visit) {
    const perMs = this.canvas.width / SPAN_MS;
    for (let originMs = Math.floor(from / SPAN_MS) * SPAN_MS; originMs < to; originMs += SPAN_MS) {
      const [start, end] = [Math.max(from, originMs), Math.min(to, originMs + SPAN_MS)];
      visit(Math.floor((start - originMs) * perMs), Math.ceil((end - originMs) * perMs), originMs, perMs);
    }
  }

  /** @param {number} left @param {number} right @param {number} originMs @param {number} perMs */
  #paint(left, right, originMs, perMs) {
    const context = this.#context;
    const { height } = this.canvas;
    const [start, end] = [originMs + (left - 2) / perMs, originMs + (right + 2) / perMs];
    context.save();
    context.beginPath();
    context.rect(left, 0, right - left, height);
    context.clip();
    context.clearRect(left, 0, right - left, height);
    context.fillStyle = "#dde2e7";
    for (const gap of overlapping(this.tape.gaps, start, end)) {
      context.fillRect((gap.start_ms - originMs) * perMs, 0, Math.max((gap.end_ms - gap.start_ms) * perMs, 1), height);
    }
    context.translate(0, height / 2);
    Object.assign(context, { strokeStyle: "#14212b", lineWidth: 1.2 * devicePixelRatio, lineJoin: "round" });
    const scale = { originMs, perMs, centreUv: this.#centreUv, perUv: height / this.#heightUv, column: 0 };
    context.stroke(new Path2D(tracePath(this.tape.slice(start, end), scale)));
    context.restore();
  }
}
