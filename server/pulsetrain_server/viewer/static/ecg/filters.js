// Display filters. Each runs forwards and then backwards, so that no wave moves in time.

/** @import { Run } from "./tape.js" */
/** @typedef {{baseline?: boolean, mains?: number}} Filters */

export const BASELINE_HZ = 0.5;
export const SETTLE_MS = 4000; // signal wanted on either side of what is shown
const NOTCH_Q = 10;

/** @param {number} hz @param {number} fs */
function highPass(hz, fs) {
  const angle = (2 * Math.PI * hz) / fs;
  const gain = (1 + Math.cos(angle)) / 2;
  return section([gain, -2 * gain, gain], angle, Math.SQRT1_2);
}

/** @param {number} hz @param {number} fs */
function notch(hz, fs) {
  const angle = (2 * Math.PI * hz) / fs;
  return section([1, -2 * Math.cos(angle), 1], angle, NOTCH_Q);
}

/** @param {number[]} numerator @param {number} angle @param {number} q */
function section(numerator, angle, q) {
  const damping = Math.sin(angle) / (2 * q);
  return [...numerator, -2 * Math.cos(angle), 1 - damping].map((value) => value / (1 + damping));
}

/** @param {Float64Array} values @param {number[]} coefficients */
function pass(values, [b0, b1, b2, a1, a2]) {
  let [x1, x2] = [values[0], values[0]];
  let y1 = (values[0] * (b0 + b1 + b2)) / (1 + a1 + a2);
  let y2 = y1;
  for (let index = 0; index < values.length; index++) {
    const y = b0 * values[index] + b1 * x1 + b2 * x2 - a1 * y1 - a2 * y2;
    x2 = x1;
    x1 = values[index];
    y2 = y1;
    values[index] = y1 = y;
  }
}

/**
 * A run is filtered alone, mirrored at its ends, so nothing leaks across a gap.
 * @param {Run} run @param {Filters} filters @returns {Run}
 */
export function filterRun(run, { baseline, mains }) {
  const sections = [baseline && highPass(BASELINE_HZ, run.fs), mains && notch(mains, run.fs)].filter((each) => Array.isArray(each));
  if (!sections.length || !run.uv.length) return run;
  const margin = Math.min(Math.round((SETTLE_MS * run.fs) / 1000), run.uv.length);
  const values = new Float64Array(run.uv.length + 2 * margin);
  values.set(run.uv.slice(0, margin).reverse());
  values.set(run.uv, margin);
  values.set(run.uv.slice(-margin).reverse(), margin + run.uv.length);
  for (const coefficients of sections) {
    pass(values, coefficients);
    pass(values.reverse(), coefficients);
    values.reverse();
  }
  return { ...run, uv: values.subarray(margin, margin + run.uv.length) };
}

/** @param {Filters} filters */
export function filterNames({ baseline, mains }) {
  return [baseline && `baseline ${BASELINE_HZ} Hz`, mains && `mains ${mains} Hz`].filter(Boolean).join(", ");
}
