// Plots on canvases, so that they can be saved as they are.

import { h } from "../dom.js";
import { must } from "../must.js";

/** @typedef {{name?: string, colour: string, y: number[], x?: number[], stems?: boolean}} Series */
/** @typedef {{caption: string, canvases: HTMLCanvasElement[]}} Row */

export const INK = "#14212b";
export const TEAL = "#0b8b9c";
export const RED = "#b3261e";
export const GREY = "#aebac4";
const SHARPNESS = 2;
const [LEFT, TOP, FOOT] = [52, 24, 20];

/** @param {number | null} [value] */
export const figure = (value) => (value == null ? "–" : Number(value.toPrecision(3)).toString().replace(/^(0\.0000.*)$/, () => value.toExponential(2)));

/** @param {number} width @param {number} height @param {string} title @returns {[HTMLCanvasElement, CanvasRenderingContext2D, number]} */
function blank(width, height, title) {
  const canvas = h("canvas.plot", { width: width * SHARPNESS, height: height * SHARPNESS, role: "img", "aria-label": title });
  const context = must(canvas.getContext("2d"));
  context.scale(SHARPNESS, SHARPNESS);
  Object.assign(context, { fillStyle: "#fff", font: "600 12px system-ui, sans-serif", lineJoin: "round" });
  context.fillRect(0, 0, width, height);
  context.fillStyle = INK;
  context.fillText(title, 0, 14);
  const used = context.measureText(title).width;
  context.font = "12px system-ui, sans-serif";
  return [canvas, context, used];
}

/** @param {number[][]} rows @param {number} flat the height given to rows that have none */
function range(rows, flat = 1) {
  let [low, high] = [Infinity, -Infinity];
  for (const row of rows) for (const value of row) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return [low, high > low ? high : low + flat];
}

/**
 * Each series has `name`, `colour` and `y`; `x` makes it dots, and `stems` bars. `span` is shaded.
 * `marks` label heights, in place of the least and the greatest value.
 * @param {{title: string, series: Series[], width: number, height?: number, span?: number[], marks?: [string, number][]}} options
 */
export function plot({ title, series, width, height = 210, span, marks }) {
  const [canvas, context, used] = blank(width, height, title);
  const [low, high] = range(series.map((each) => each.y));
  const last = series[0].y.length - 1;
  const x = (/** @type {number} */ at) => LEFT + (at / last) * (width - LEFT - 2);
  const y = (/** @type {number} */ value) => TOP + 3 + ((high - value) / (high - low)) * (height - TOP - FOOT - 6);
  let legendAt = used + 16;
  for (const { name, colour } of series) {
    if (!name) continue;
    context.fillStyle = colour;
    context.fillRect(legendAt, 6, 9, 9);
    context.fillStyle = "#55636f";
    context.fillText(name, legendAt + 13, 14);
    legendAt += context.measureText(name).width + 26;
  }
  Object.assign(context, { fillStyle: "#55636f", strokeStyle: "#dbe1e6" });
  context.fillText("0", LEFT, height - 5);
  context.textAlign = "right";
  context.fillText(String(last), width - 2, height - 5);
  for (const [label, value] of marks ?? [low, high].map((end) => /** @type {const} */ ([figure(end), end]))) context.fillText(label, LEFT - 6, y(value) + 4, LEFT - 6);
  context.beginPath();
  context.rect(LEFT, TOP, width - LEFT - 1, height - TOP - FOOT);
  context.stroke();
  context.clip();
  context.fillStyle = "#1769e055";
  if (span) context.fillRect(x(span[0]) - 1, TOP, x(span[1]) - x(span[0]) + 2, height);
  for (const each of series) {
    Object.assign(context, { strokeStyle: each.colour, fillStyle: each.colour, lineWidth: last > 5000 ? 0.4 : 1.1 });
    context.beginPath();
    each.y.forEach((value, at) => {
      if (each.stems) context.moveTo(x(at), y(0));
      if (each.x) context.fillRect(x(each.x[at]) - 1.1, y(value) - 1.1, 2.2, 2.2);
      else context.lineTo(x(at), y(value));
    });
    context.stroke();
  }
  return canvas;
}

/**
 * Channels one under another, all on one scale. The first series sets where each lies.
 * @param {{title: string, channels: string[], series: {name?: string, colour: string, rows: number[][]}[], width: number, rowHeight: number, span?: number[]}} options
 */
export function traces({ channels, series, rowHeight, ...options }) {
  const ranges = series[0].rows.map((row) => range([row], 0));
  const pitch = Math.max(...ranges.map(([low, high]) => high - low)) || 1;
  const shifts = ranges.map(([low, high], at) => -at * pitch - (low + high) / 2);
  const lines = series.flatMap(({ name, colour, rows }) => rows.map((row, at) => ({ name: at ? undefined : name, colour, y: row.map((value) => value + shifts[at]) })));
  return plot({ ...options, series: lines, height: TOP + FOOT + rowHeight * channels.length, marks: channels.map((name, at) => [name, -at * pitch]) });
}

/**
 * `like` gives the grey scale.
 * @param {string} title @param {number[][]} rows
 */
export function picture(title, rows, like = rows) {
  const [side, width, height] = [320, rows[0].length, rows.length];
  const scale = side / Math.max(width, height);
  const [canvas, context] = blank(side, Math.round(TOP + height * scale), title);
  const [low, high] = range(like);
  const source = Object.assign(document.createElement("canvas"), { width, height });
  const image = new ImageData(width, height);
  for (const [at, value] of rows.flat().entries()) image.data.fill((255 * (value - low)) / (high - low), 4 * at, 4 * at + 3).fill(255, 4 * at + 3, 4 * at + 4);
  must(source.getContext("2d")).putImageData(image, 0, 0);
  context.imageSmoothingEnabled = false;
  context.drawImage(source, 0, TOP, width * scale, height * scale);
  return canvas;
}

/**
 * Rows of canvases as one PNG, each row under its caption.
 * @param {Row[]} rows @returns {Promise<Blob | null>}
 */
export function sheet(rows) {
  const [gap, captionHeight] = [24, 44];
  const heightOf = (/** @type {Row} */ row) => captionHeight + Math.max(...row.canvases.map((canvas) => canvas.height)) + gap;
  const width = Math.max(...rows.map((row) => row.canvases.reduce((sum, canvas) => sum + canvas.width + gap, gap)));
  const whole = Object.assign(document.createElement("canvas"), { width, height: rows.reduce((sum, row) => sum + heightOf(row), gap) });
  const context = Object.assign(must(whole.getContext("2d")), { fillStyle: "#fff", font: "600 28px system-ui, sans-serif" });
  context.fillRect(0, 0, whole.width, whole.height);
  context.fillStyle = INK;
  let top = gap;
  for (const row of rows) {
    context.fillText(row.caption, gap, top + 26);
    let left = gap;
    for (const canvas of row.canvases) {
      context.drawImage(canvas, left, top + captionHeight);
      left += canvas.width + gap;
    }
    top += heightOf(row);
  }
  return new Promise((resolve) => whole.toBlob(resolve));
}
