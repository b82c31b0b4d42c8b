// Two legs that ride the trace, and the time, voltage and rate between them.

import { clamp, fill, svg } from "../dom.js";
import { must } from "../must.js";
import { valueAt } from "./tape.js";

/** @import { Paper } from "./paper.js" */

const GRIP_MM = 3;

export class Calipers {
  /** @type {number[] | null} */
  legs = null;
  active = 1;

  /** @param {Paper} paper */
  constructor(paper) {
    this.paper = paper;
  }

  /**
   * Open on the two beats nearest the middle of the paper.
   * @param {number[]} beats
   */
  open(beats) {
    const { startMs, spanMs } = this.paper;
    const middle = startMs + spanMs / 2;
    const shown = beats.filter((ms) => ms > startMs && ms < startMs + spanMs);
    const next = shown.findIndex((ms) => ms > middle);
    this.legs = next > 0 ? shown.slice(next - 1, next + 1) : [middle - 500, middle + 500];
    this.active = 1;
  }

  /**
   * Take hold of the leg at `ms`, or start a new measurement there.
   * @param {number} ms
   */
  grab(ms) {
    const distances = (this.legs ?? []).map((leg) => Math.abs(this.paper.x(leg) - this.paper.x(ms)));
    const nearest = Math.min(...distances);
    if (nearest < GRIP_MM) this.active = distances.indexOf(nearest);
    else [this.legs, this.active] = [[ms, ms], 1];
  }

  /** @param {number} ms */
  moveTo(ms) {
    must(this.legs)[this.active] = clamp(ms, this.paper.startMs, this.paper.startMs + this.paper.spanMs);
  }

  /** @param {number} samples */
  nudge(samples) {
    this.moveTo(must(this.legs)[this.active] + (samples * 1000) / (this.paper.runs[0]?.fs ?? 250));
  }

  get reading() {
    if (!this.legs) return null;
    const [first, second] = this.legs.toSorted((a, b) => a - b);
    const [from, to] = [first, second].map((ms) => valueAt(this.paper.runs, ms));
    const ms = second - first;
    const mv = from === null || to === null ? "–" : `${to < from ? "−" : "+"}${(Math.abs(to - from) / 1000).toFixed(2)}`;
    return `${Math.round(ms)} ms · ${mv} mV · ${ms >= 100 ? Math.round(60_000 / ms) : "–"} bpm`;
  }

  draw() {
    const { paper, legs } = this;
    if (!legs) return fill(paper.overlay);
    const [left, right] = legs.map(paper.x).sort((a, b) => a - b);
    const foot = paper.top + paper.height;
    const marching = [];
    if (right - left > 4) {
      for (let x = left % (right - left); x < paper.width; x += right - left) marching.push(`M${x} ${paper.top}v4`);
    }
    const boxX = clamp((left + right) / 2, 27, paper.width - 27);
    /** @param {number} ms @param {number} index */
    const drawLeg = (ms, index) => {
      const uv = valueAt(paper.runs, ms);
      return [
        svg(index === this.active ? "path.leg.active" : "path.leg", { d: `M${paper.x(ms)} ${paper.top}V${foot}` }),
        uv !== null && svg("circle", { cx: paper.x(ms), cy: clamp(paper.y(uv), paper.top, foot), r: 1 }),
      ];
    };
    return fill(
      paper.overlay,
      svg(
        "g.calipers",
        svg("rect.between", { x: left, y: paper.top, width: right - left, height: paper.height }),
        svg("path.marching", { d: marching.join("") }),
        legs.map(drawLeg),
        svg("rect.plate", { x: boxX - 26, y: foot - 7.5, width: 52, height: 6, rx: 1.2 }),
        svg("text.centred", { x: boxX, y: foot - 3.4 }, this.reading),
      ),
    );
  }
}
