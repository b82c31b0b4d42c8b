// Full disclosure: every beat, one minute to a line.

import { clamp, fill, h, svg } from "../dom.js";
import { MINUTE, duration, hourMinute, sentence } from "../format.js";
import { overlapping } from "./tape.js";
import { centreOf, extent, tracePath } from "./trace.js";

/** @import { Run, Span, Tape } from "./tape.js" */
/** @import { Extent } from "./trace.js" */

const LABEL_PX = 48;
const SCALES_UV = [1000, 2000, 3000, 5000, 8000, 16_000];

export class Lines {
  element = h(".lines");
  width = 0;
  startMs = 0;
  heightUv = SCALES_UV[0];
  /** @type {SVGElement[]} */
  #highlights = [];

  /** @param {{lineHeight: number, choose: (ms: number) => unknown}} options */
  constructor({ lineHeight, choose }) {
    this.lineHeight = lineHeight;
    this.choose = choose;
  }

  /** @param {Tape} tape @param {number} startMs @param {number} count */
  draw(tape, startMs, count) {
    this.startMs = startMs;
    const minutes = Array.from({ length: count }, (_, index) => startMs + index * MINUTE);
    const runs = minutes.map((ms) => tape.slice(ms, ms + MINUTE));
    const ranges = runs.map(extent);
    // One scale for the page, set by its middling line: an artefact must not flatten the rest.
    const heights = ranges.filter((range) => range !== null).map(({ low, high }) => high - low).sort((a, b) => a - b);
    this.heightUv = SCALES_UV.find((uv) => uv >= (heights[heights.length >> 1] ?? 0)) ?? Math.max(...SCALES_UV);
    this.#highlights = minutes.map(() => svg("rect.highlight", { height: this.lineHeight - 2, y: 1, rx: 3 }));
    fill(this.element, minutes.map((ms, index) => this.#line(tape, ms, runs[index], ranges[index], this.#highlights[index])));
  }

  /** @param {number} startMs @param {number} endMs */
  highlight(startMs, endMs) {
    this.#highlights.forEach((rect, index) => {
      const [left, right] = [startMs, endMs].map((ms) => this.#x(ms, this.startMs + index * MINUTE));
      rect.setAttribute("x", String(left));
      rect.setAttribute("width", String(right - left));
    });
  }

  /** @param {number} ms @param {number} originMs */
  #x(ms, originMs) {
    return clamp((ms - originMs) / MINUTE, 0, 1) * (this.width - LABEL_PX);
  }

  /** @param {Tape} tape @param {number} originMs @param {Run[]} runs @param {Extent | null} range @param {SVGElement} highlight */
  #line(tape, originMs, runs, range, highlight) {
    const [width, height] = [this.width - LABEL_PX, this.lineHeight];
    /** @template {Span} T @param {T[]} items */
    const shown = (items) => overlapping(items, originMs, originMs + MINUTE);
    /** @param {Span} span @param {number} y @param {number} tall */
    const box = (span, y, tall) => {
      const x = this.#x(span.start_ms, originMs);
      return { x, y, width: Math.max(this.#x(span.end_ms, originMs) - x, 1), height: tall };
    };
    const gaps = shown(tape.gaps).map((gap) => {
      const place = box(gap, 2, height - 4);
      const name = place.width > 100 && svg("text.centred", { x: place.x + place.width / 2, y: height / 2 + 4 }, sentence(gap.cause));
      return svg("g.gap", svg("title", `${sentence(gap.cause)}, ${duration(gap.end_ms - gap.start_ms)}`), svg("rect", place), name);
    });
    const flagged = shown(tape.windows).filter((window) => window.flagged);
    const scale = { originMs, perMs: width / MINUTE, centreUv: range ? centreOf(range, this.heightUv) : 0, perUv: height / this.heightUv, column: 0.7 };
    const line = svg(
      "svg",
      { width, height, "aria-hidden": "true" },
      flagged.map((window) => svg("rect.flagged", box(window, 2, height - 4), svg("title", "Flagged: missed its quality target"))),
      gaps,
      highlight,
      svg("path.trace", { d: tracePath(runs, scale), transform: `translate(0 ${height / 2})` }),
    );
    line.addEventListener("pointerdown", ({ clientX, pointerType }) => {
      const ms = originMs + ((clientX - line.getBoundingClientRect().left) / width) * MINUTE;
      // A live line is redrawn every second, which would swallow a click; a finger may only be scrolling.
      if (pointerType === "mouse") this.choose(ms);
      else line.onclick = () => this.choose(ms);
    });
    return h(".line", h("span.num", hourMinute(originMs)), line);
  }
}
