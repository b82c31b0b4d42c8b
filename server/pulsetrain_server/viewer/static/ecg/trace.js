// From samples to a drawn line.

/** @import { Run } from "./tape.js" */
/** @typedef {{low: number, high: number, median: number}} Extent */

/**
 * SVG path data for runs, with x = (ms - originMs) * perMs and y = (centreUv - uv) * perUv.
 * Where several samples share a `column` of x, both their extremes are drawn, so no peak is lost.
 * Each run starts a new line.
 * @param {Run[]} runs @param {{originMs: number, perMs: number, centreUv: number, perUv: number, column: number}} scale
 */
export function tracePath(runs, { originMs, perMs, centreUv, perUv, column }) {
  /** @type {string[]} */
  const parts = [];
  for (const { uv, fs, start_ms } of runs) {
    const left = (start_ms - originMs) * perMs;
    const step = (1000 / fs) * perMs;
    const group = Math.max(Math.floor(column / step), 1);
    let command = "M";
    /** @param {number} index */
    const point = (index) => {
      parts.push(`${command}${Math.round((left + index * step) * 100) / 100} ${Math.round((centreUv - uv[index]) * perUv * 100) / 100}`);
      command = "L";
    };
    for (let first = 0; first < uv.length; first += group) {
      let low = first;
      let high = first;
      for (let index = first + 1; index < Math.min(first + group, uv.length); index++) {
        if (uv[index] < uv[low]) low = index;
        if (uv[index] > uv[high]) high = index;
      }
      point(Math.min(low, high));
      if (low !== high) point(Math.max(low, high));
    }
  }
  return parts.join("");
}

/**
 * The lowest, highest and median value of some runs, in µV, or null if they are empty.
 * @param {Run[]} runs @returns {Extent | null}
 */
export function extent(runs) {
  let low = Infinity;
  let high = -Infinity;
  const some = [];
  for (const { uv } of runs) {
    for (let index = 0; index < uv.length; index++) {
      low = Math.min(low, uv[index]);
      high = Math.max(high, uv[index]);
      if (index % 23 === 0) some.push(uv[index]);
    }
  }
  return some.length ? { low, high, median: Float32Array.from(some).sort()[some.length >> 1] } : null;
}

/**
 * Where to centre a lane `heightUv` tall: on the whole signal if it fits, otherwise near its baseline.
 * @param {Extent} range @param {number} heightUv
 */
export function centreOf({ low, high, median }, heightUv) {
  const middle = (low + high) / 2;
  return high - low <= heightUv ? middle : Math.min(Math.max(middle, median - heightUv / 4), median + heightUv / 4);
}
