// Heart rate, AF and ectopic beats over minutes or days. Each step shows its extremes, so peaks survive zooming out.

import { api } from "../api.js";
import { clamp, fill, h, svg } from "../dom.js";
import { DAY, HOUR, MINUTE, NOTICES, day, SECOND, clock, count, duration, floorLocal, hourMinute, rounded } from "../format.js";
import { must } from "../must.js";
import { overlapping } from "./tape.js";

/** @typedef {Awaited<ReturnType<typeof loadTrend>>} TrendData */
/**
 * @typedef {object} Panel
 * @property {string} title
 * @property {(points: Api.TrendPoint[], limits: number[]) => number[]} axis
 * @property {(point: Api.TrendPoint) => (number | null)[]} band
 * @property {(point: Api.TrendPoint) => number | null} [line]
 */

const LEFT = 48;
const TITLE = 24;
const AXIS = 22;
const STEPS_MS = [10 * SECOND, 30 * SECOND, ...[1, 2, 5, 10, 15, 30, 60, 120, 360].map((minutes) => minutes * MINUTE)];
const TICKS_MS = [MINUTE, 2 * MINUTE, 5 * MINUTE, 10 * MINUTE, 30 * MINUTE, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 7 * DAY];

/** @param {number} patientId @param {number} start_ms @param {number} end_ms */
export async function loadTrend(patientId, start_ms, end_ms) {
  const step_ms = STEPS_MS.find((step) => (end_ms - start_ms) / step <= 400) ?? Math.max(...STEPS_MS);
  const range = { start_ms: Math.max(Math.floor(start_ms / step_ms) * step_ms, 0), end_ms: Math.ceil(end_ms / step_ms) * step_ms };
  const [points, notices, history] = await Promise.all([
    api("GET", `/patients/${patientId}/trend`, { query: { ...range, step_ms } }),
    api("GET", "/notices", { query: { ...range, patient_id: patientId, limit: 1000 } }),
    api("GET", `/patients/${patientId}/limits`),
  ]);
  const periods = history.map(({ until_ms, rate_low, rate_high }, at) => ({ start_ms: history[at - 1]?.until_ms ?? 0, end_ms: until_ms ?? Infinity, bpm: [rate_low, rate_high] }));
  return { ...range, step_ms, points, notices: notices.items, limits: overlapping(periods, range.start_ms, range.end_ms) };
}

/** @param {Api.TrendPoint[]} points @param {keyof Api.TrendPoint} name */
const known = (points, name) => points.map((point) => point[name]).filter((value) => value !== null);

/** @param {Api.TrendPoint} point */
const findings = ({ analysable_s, v_beats, s_beats, af_s, flagged_windows }) => [
  analysable_s ? `${count(v_beats)} V and ${count(s_beats)} S beats` : "Not analysed",
  ...(af_s ? [`AF for ${duration(1000 * af_s)}`] : []),
  ...(flagged_windows ? [`Flagged windows: ${count(flagged_windows)}`] : []),
];

/** @param {string} title @param {"v_beats" | "s_beats"} name @returns {Panel} */
const beatPanel = (title, name) => ({ title, axis: (points) => [0, Math.max(5, ...known(points, name))], band: (point) => [0, point[name]] });

/** @type {Record<string, Panel>} */
const PANELS = {
  rate: {
    title: "Heart rate, bpm: mean and range",
    axis(points, limits) {
      const low = Math.min(Math.min(...limits) - 5, ...known(points, "rate_min"));
      const high = Math.max(Math.max(...limits) + 5, ...known(points, "rate_max"));
      return [Math.max(Math.floor(low / 20) * 20, 0), Math.ceil(high / 20) * 20];
    },
    band: (point) => [point.rate_min, point.rate_max],
    line: (point) => point.rate_mean,
  },
  af: { title: "Atrial fibrillation, % of the time", axis: () => [0, 100], band: (point) => [0, point.analysable_s && (100 * point.af_s) / point.analysable_s] },
  ventricular: beatPanel("V beats in each step", "v_beats"),
  supraventricular: beatPanel("S beats in each step", "s_beats"),
};

export class Trend {
  width = 0;
  foot = 0;
  /** @type {TrendData | undefined} */
  data;
  #cursor = svg("path.cursor");
  #tip = h(".tip", { hidden: true });
  #chart = svg("svg", { "aria-hidden": "true" });
  /** @type {number | null} */
  #markMs = null;

  /**
   * `panels` maps a panel's name to its height. With `choose`, a click or the arrow keys pick a moment.
   * @param {{panels: Record<string, number>, choose?: (ms: number) => unknown}} options
   */
  constructor({ panels, choose }) {
    this.panels = panels;
    this.element = h(".trend", this.#chart, this.#tip);
    if (!choose) return;
    Object.assign(this.element, { tabIndex: 0, role: "slider", ariaLabel: "Moment in the trend" });
    this.element.addEventListener("click", (event) => this.data && choose(this.#timeAt(event)));
    this.element.addEventListener("pointermove", (event) => this.data && this.#showTip(this.#timeAt(event)));
    this.element.addEventListener("pointerleave", () => (this.#tip.hidden = true));
    this.element.addEventListener("keydown", (event) => {
      const steps = { ArrowLeft: -1, ArrowRight: 1, PageUp: -12, PageDown: 12 }[event.key];
      if (!steps || !this.data) return;
      event.preventDefault();
      choose(clamp((this.#markMs ?? this.data.end_ms) + steps * this.data.step_ms, this.data.start_ms, this.data.end_ms));
    });
  }

  /** @param {number} ms */
  #x(ms) {
    const { start_ms, end_ms } = must(this.data);
    return LEFT + clamp((ms - start_ms) / (end_ms - start_ms), 0, 1) * (this.width - LEFT - 1);
  }

  /** @param {MouseEvent} event */
  #timeAt({ clientX }) {
    const share = clamp((clientX - this.#chart.getBoundingClientRect().left - LEFT) / (this.width - LEFT - 1), 0, 1);
    const { start_ms, end_ms } = must(this.data);
    return start_ms + share * (end_ms - start_ms);
  }

  draw(data = this.data) {
    this.data = data;
    if (!data || !this.width) return;
    let top = 0;
    const panels = Object.entries(this.panels).map(([name, height]) => {
      top += TITLE + height;
      return this.#panel(name, top - height, height);
    });
    this.foot = top;
    const notices = data.notices.map(({ kind, start_ms }) =>
      svg(`path.notice-mark.${NOTICES[kind][1]}`, { d: `M${this.#x(start_ms) - 4} ${TITLE - 5}h8l-4 7z` }),
    );
    this.#chart.setAttribute("viewBox", `0 0 ${this.width} ${top + AXIS}`);
    fill(this.#chart, panels, this.#ticks(), notices, this.#cursor);
    this.mark(this.#markMs);
  }

  /** @param {number | null} ms */
  mark(ms) {
    this.#markMs = ms;
    const { data } = this;
    const shown = this.foot && data && ms !== null && ms >= data.start_ms && ms <= data.end_ms;
    this.#cursor.setAttribute("d", shown ? `M${Math.round(this.#x(ms))} ${TITLE}V${this.foot}` : "");
    if (!shown || !this.element.role) return;
    const { start_ms, end_ms } = data;
    Object.assign(this.element, { ariaValueMin: start_ms, ariaValueMax: end_ms, ariaValueNow: Math.round(ms), ariaValueText: clock(ms) });
  }

  /** @param {string} name @param {number} top @param {number} height */
  #panel(name, top, height) {
    const panel = PANELS[name];
    const { points, step_ms, limits: all } = must(this.data);
    const periods = name === "rate" ? all : [];
    const [low, high] = panel.axis(points, periods.flatMap(({ bpm }) => bpm));
    const y = (/** @type {number} */ value) => top + height * (1 - clamp((value - low) / (high - low), 0, 1));
    /** @param {Api.TrendPoint} point @param {(number | null)[]} band */
    const bar = (point, [from, to]) =>
      from === null || to === null || (!from && !to) ? "" : `M${this.#x(point.start_ms)} ${y(to) - 0.5}H${this.#x(point.start_ms + step_ms)}V${y(from) + 0.5}H${this.#x(point.start_ms)}z`;
    const bars = (/** @type {Api.TrendPoint[]} */ some) => some.map((point) => bar(point, panel.band(point))).join("");
    const line = points.map((point, index) => {
      const value = panel.line?.(point);
      if (value == null) return "";
      const before = points[index - 1];
      const joined = before?.start_ms === point.start_ms - step_ms && panel.line?.(before) !== null;
      return `${joined ? "L" : "M"}${this.#x(point.start_ms + step_ms / 2)} ${y(value)}h0`;
    });
    const limits = periods.at(-1)?.bpm ?? [];
    const ends = [low, high].filter((end) => limits.every((limit) => Math.abs(y(limit) - y(end)) > 11));
    // Grey shows through wherever signal is missing or was not analysed, as strongly as it is missing.
    const recorded = points.map((point) => bar(point, [low, high]));
    const share = (/** @type {Api.TrendPoint} */ point) => Math.min((point[name === "rate" ? "signal_s" : "analysable_s"] * 1000) / step_ms, 1);
    return svg(
      `g.panel.${name}`,
      svg("text.title", { x: LEFT, y: top - 9 }, panel.title),
      svg("rect.absent", { x: LEFT, y: top, width: this.width - LEFT - 1, height }),
      svg("path.recorded", { d: recorded.filter((_, index) => share(points[index]) > 0.98).join("") }),
      svg("path.recorded.partly", { d: recorded.filter((_, index) => share(points[index]) > 0).join("") }),
      svg("path.band", { d: bars(points) }),
      name === "rate" && svg("path.flagged", { d: points.filter((point) => point.flagged_windows).map(({ start_ms }) => `M${this.#x(start_ms + step_ms / 2) - 3} ${top + height - 8}l6 6m0 -6l-6 6`).join("") }),
      svg("path.mean", { d: line.join("") }),
      svg("path.limit", { d: periods.flatMap(({ start_ms, end_ms, bpm }) => bpm.map((limit) => `M${this.#x(start_ms)} ${y(limit)}H${this.#x(end_ms)}`)).join("") }),
      svg("rect.frame", { x: LEFT, y: top, width: this.width - LEFT - 1, height }),
      [...limits, ...ends].map((value) => svg("text.value", { x: LEFT - 8, y: y(value) + 4 }, String(value).replace("-", "−"))),
    );
  }

  #ticks() {
    const { start_ms, end_ms } = must(this.data);
    const step = TICKS_MS.find((ms) => (ms / (end_ms - start_ms)) * this.width > 80) ?? Math.max(...TICKS_MS);
    const ticks = [];
    for (let rough = floorLocal(start_ms, step); rough <= end_ms; rough += step) {
      const ms = floorLocal(rough + step / 2, step); // stays on the hour across a change of clocks
      const x = this.#x(ms);
      if (ms < start_ms || x > this.width - 30) continue;
      const text = hourMinute(ms) === "00:00" ? day(ms) : hourMinute(ms);
      ticks.push(svg("path.tick", { d: `M${x} ${this.foot}v5` }), svg("text.centred", { x, y: this.foot + 18 }, text));
    }
    return ticks;
  }

  /** @param {number} ms */
  #showTip(ms) {
    const { points, notices, step_ms, start_ms } = must(this.data);
    const from = start_ms + Math.floor((ms - start_ms) / step_ms) * step_ms;
    const point = points.find((candidate) => candidate.start_ms === from);
    const raised = notices.filter((notice) => Math.abs(this.#x(notice.start_ms) - this.#x(ms)) < 5);
    const facts = point?.signal_s
      ? [`${rounded(point.rate_mean)} bpm (${rounded(point.rate_min)}–${rounded(point.rate_max)})`, ...findings(point)]
      : ["No signal"];
    const names = new Set(raised.map(({ kind }) => NOTICES[kind][0]));
    fill(this.#tip, h("strong", `${day(from)}, ${step_ms < MINUTE ? clock(from) : hourMinute(from)}`), [...facts, ...names].map((text) => h("div", text))).hidden = false;
    this.#tip.style.left = `${this.#x(ms) > this.width - 190 ? this.#x(ms) - 175 : this.#x(ms) + 12}px`;
  }
}
