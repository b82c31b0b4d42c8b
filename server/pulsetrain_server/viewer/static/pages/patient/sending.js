// "How this was sent": the codec's side of one beat. No other page shows its figures.

import { api, statusOf } from "../../api.js";
import { every, h, refill, svg } from "../../dom.js";
import { boundName, clock, count, percent, sentence, trustOf } from "../../format.js";

/** @import { Strip } from "./strip.js" */

const WIDTH = 600;
const LOOK_MS = 250;
const LIVE_MS = 2000;

/** A line through values that fill a box. A null breaks it. @param {(number | null)[]} values @param {number} height @param {number[]} [range] */
function line(values, height, range = /** @type {number[]} */ (values.filter((value) => value !== null))) {
  const [low, high] = [Math.min(...range), Math.max(...range)];
  const point = (/** @type {number} */ value, /** @type {number} */ at) => `${(((at + 0.5) * WIDTH) / values.length).toFixed(1)} ${(3 + (height - 6) * (high > low ? (high - value) / (high - low) : 0.5)).toFixed(1)}`;
  return svg("path.trace", { d: values.map((value, at) => (value === null ? "" : `${values[at - 1] == null ? "M" : "L"}${point(value, at)}`)).join("") });
}

/** @param {string} label @param {number} height @param {Dom.Child[]} content */
const plot = (label, height, ...content) => svg("svg", { viewBox: `0 0 ${WIDTH} ${height}`, preserveAspectRatio: "none", role: "img", "aria-label": label, height }, content);

/** @param {Dom.Child} caption @param {Dom.Child} content */
const figure = (caption, content) => h("figure", h("figcaption", caption), content);

/** @param {Api.Sending} sent */
function beatAndPulses({ uv, pulses, profile, beat, fs }) {
  const x = (/** @type {number} */ at) => (at * WIDTH) / uv.length;
  // In the stream profile the rows of Φ touch, so every other one is drawn lower.
  const ones = pulses.map(([start, stop], row) => svg("rect.pulse", { x: x(start), width: x(stop) - x(start), y: profile === "stream" && row % 2 ? 144 : 130, height: profile === "stream" ? 14 : 28 }));
  const mark = beat !== null && svg("path.beat", { d: `M${x(beat + 0.5)} 0v160` });
  const under = { paper: "p is 1 where it is shaded", stream: "each shaded pulse is one row of Φ" };
  return figure(`${uv.length} samples, ${(uv.length / fs).toFixed(2)} s${profile ? `; ${under[profile]}` : ""}`, plot("The frame and its pulses", profile ? 160 : 126, mark, line(uv, 126), ones));
}

/** @param {Api.Sending} sent */
function measurements({ y_mv: y, profile }) {
  const what = profile === "paper" ? "sums under p as it rotates" : "means under each pulse, less the template";
  return figure(`y: ${y.length} ${what}, from ${Math.min(...y).toFixed(2)} to ${Math.max(...y).toFixed(2)} mV`, plot("The measurements", 160, line(y, 160)));
}

/** @param {string} title @param {Api.Sending["atoms"]} all @param {boolean} sized */
function shapes(title, all, sized) {
  const tile = (/** @type {Api.Sending["atoms"][0]} */ { name, uv }) =>
    h("li", plot(name, 44, line(uv, 44, [0, ...uv])), h("small", name, sized && ` · ${count(Math.round(Math.max(...uv.map(Math.abs))))} µV`));
  return figure(title, all.length > 0 && h("ul.shapes", { tabindex: 0, "aria-label": title }, all.map(tile)));
}

/** @param {Api.Sending} sent */
function describe(sent) {
  const { window, profile, bits, atoms } = sent;
  const spent = Object.entries(bits).map(([purpose, number]) => `${count(number)} for ${purpose}`);
  const quality = window.exact ? "Exact" : `${sentence(trustOf(window))}: PRD ${percent(window.prd)}, PRDN ${percent(window.prdn)}; ${boundName(window)}`;
  const facts = [
    ["Frame", `${clock(sent.start_ms + (1000 * (sent.beat ?? 0)) / sent.fs)} · ${sent.method}`],
    ["Its ten seconds", quality],
    ["Bits", spent.join(", ")],
    ["Its message", `${count(sent.message_bits)} bits for ${sent.message_s.toFixed(1)} s: a real ratio of ${sent.message_cr.toFixed(1)}`],
  ];
  return [
    h("dl.sent-facts", facts.map(([term, text]) => [h("dt", term), h("dd", text)])),
    h(".sent-plots", beatAndPulses(sent), profile && measurements(sent)),
    profile && shapes(`Atoms that OMP chose: ${atoms.length || "none was needed"}`, atoms, true),
    profile && shapes(`Dictionary ${sent.dictionary}: ${sent.dictionary_name}`, sent.dictionary_shapes, false),
  ];
}

/** It follows the chosen beat; or else the newest while live, and the middle one while paused. @param {Strip} strip */
export function sendingPanel(strip) {
  const body = h(".stack");
  const panel = h("details.card.sent", h("summary", "How this was sent"), body);
  let shown = "";
  every(LOOK_MS, strip.view.signal, async () => {
    const { tape, live, middleMs } = strip;
    if (!panel.open || tape.lastMs === null) return;
    const around = live ? tape.lastMs - 500 : middleMs + 400;
    const ms = Math.floor(strip.review.selected() ?? tape.beats.findLast((beat) => beat < around && beat > around - 2000) ?? around);
    const key = `${live ? "live" : ms} ${Math.floor(performance.now() / LIVE_MS)}`;
    if (key === shown) return;
    shown = key;
    const sent = await api("GET", `/patients/${strip.view.id}/sending`, { query: { ms } }).catch((error) => {
      if (statusOf(error) !== 404) throw error;
      return null;
    });
    refill(body, sent, () => (sent ? describe(sent) : h("p.muted", "No ECG is stored for this moment.")));
  });
  return panel;
}
