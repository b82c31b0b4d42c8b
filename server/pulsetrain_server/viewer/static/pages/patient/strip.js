// The ECG on paper: live, or paused at any moment.

import { api } from "../../api.js";
import { connection } from "../../connection.js";
import { clamp, debounce, eachFrame, fill, h, icon, onResize, refill, toast } from "../../dom.js";
import { Calipers } from "../../ecg/calipers.js";
import { SETTLE_MS, filterNames } from "../../ecg/filters.js";
import { Lines } from "../../ecg/lines.js";
import { Paper } from "../../ecg/paper.js";
import { Playhead } from "../../ecg/playhead.js";
import { Tape, overlapping } from "../../ecg/tape.js";
import { MINUTE, clock, dateTime, duration, floorLocal } from "../../format.js";
import { card, copy } from "../../forms.js";
import { Live } from "../../live.js";
import { must } from "../../must.js";
import { prefer, preference } from "../../preferences.js";
import { noticeList } from "../notices.js";
import { exportDialog } from "./export.js";
import { screenScaleDialog } from "./screen-scale.js";
import { sendingPanel } from "./sending.js";
import { KEYS, followKeys, followPointer, toolbar } from "./strip-controls.js";
import { StripReview } from "./strip-review.js";

/** @import { Filters } from "../../ecg/filters.js" */
/** @import { View } from "../patient.js" */

const HEIGHT_MM = 60;
const CONTEXT_MINUTES = 3;
const KEPT_MS = 5 * MINUTE;
const BEHIND_MS = 5000;

export class Strip {
  paper = new Paper();
  calipers = new Calipers(this.paper);
  /** @type {Filters} */
  filters = {};
  speed = preference("speed");
  gain = preference("gain");
  startMs = 0;
  dirty = true;
  #playhead = new Playhead();
  /** @type {number | null} */
  #drawnVersion = null;
  /** @type {string | null} */
  #linesKey = null;
  #remember = debounce(300, () => this.view.remember(this.live ? null : this.middleMs));

  /** @param {View} view */
  constructor(view) {
    this.view = view;
    this.tape = new Tape(view.id);
    this.tape.lastMs = view.patient.last_ms;
    this.live = view.moment === null && view.patient.state !== "ended";
    this.stage = h(".stage", { tabindex: 0, role: "img", "aria-label": "ECG strip" }, this.paper.element);
    this.lines = new Lines({ lineHeight: 44, choose: (ms) => this.goTo(ms - this.paper.spanMs / 2) });
    this.status = h(".strip-status.num");
    this.reading = h("output.reading.num");
    this.controls = toolbar(this);
    this.review = new StripReview(this);
    this.socket = new Live(view.signal, (message) => this.tape.push(message), () => this.tape.expire());
    this.socket.watch([view.id]);
  }

  get middleMs() {
    return this.startMs + this.paper.spanMs / 2;
  }

  /** Whole big squares only, so the grid ends where the paper does. */
  layout() {
    const pxPerMm = preference("pxPerMm");
    const middle = this.paper.spanMs ? this.middleMs : this.view.moment;
    const width = Math.floor(this.stage.clientWidth / pxPerMm / 5) * 5;
    this.paper.layout({ width, height: HEIGHT_MM, speed: this.speed, gain: this.gain, unit: (mm) => `${mm * pxPerMm}px` });
    this.lines.width = this.lines.element.clientWidth;
    this.startMs = middle === null ? (this.tape.lastMs ?? 0) - this.paper.spanMs : middle - this.paper.spanMs / 2;
    this.#linesKey = null;
    this.dirty = true;
  }

  /** @param {{speed?: number, gain?: number}} change */
  scale(change) {
    Object.assign(this, change);
    for (const name of /** @type {const} */ (["speed", "gain"])) {
      this.controls[name].value = String(this[name]);
      prefer(name, this[name]);
    }
    this.layout();
  }

  /** @param {Filters} change */
  filter(change) {
    Object.assign(this.filters, change);
    this.dirty = true;
  }

  /** @param {number} startMs */
  goTo(startMs) {
    const { lastMs } = this.tape;
    if (lastMs === null) return;
    const half = this.paper.spanMs / 2;
    this.startMs = clamp(startMs, (this.view.patient.first_ms ?? lastMs) - half, lastMs - half);
    this.live = false;
    this.dirty = true;
    this.#remember();
  }

  /** @param {number} direction */
  page(direction) {
    this.calipers.legs = null;
    this.goTo(this.startMs + direction * 0.8 * this.paper.spanMs);
  }

  toggle() {
    if (this.live) return this.goTo(this.startMs);
    [this.live, this.calipers.legs, this.#playhead] = [true, null, new Playhead()];
    this.dirty = true;
    this.#remember();
  }

  toggleCalipers() {
    this.goTo(this.startMs);
    if (this.calipers.legs) this.calipers.legs = null;
    else this.calipers.open(this.tape.beats);
  }

  async refine() {
    const body = { start_ms: Math.floor(this.startMs), end_ms: Math.ceil(this.startMs + this.paper.spanMs) };
    this.goTo(this.startMs);
    const asked = await api("POST", `/patients/${this.view.id}/refine`, { body });
    toast(`Asked the node for ${clock(asked.start_ms)} to ${clock(asked.end_ms)}. It reads “Exact” when it has arrived.`);
  }

  copyLink() {
    return copy(`${location.origin}/#/patients/${this.view.id}?t=${Math.round(this.middleMs)}`, "Link");
  }

  export() {
    return exportDialog(this.view.id, this.startMs, this.startMs + this.paper.spanMs);
  }

  /** @param {number} now */
  draw(now) {
    const { tape, paper } = this;
    if (!paper.spanMs) return;
    if (this.live && tape.lastMs !== null) {
      const startMs = must(this.#playhead.advance(now, tape.lastMs)) - paper.spanMs;
      this.dirty ||= startMs !== this.startMs;
      this.startMs = startMs;
    }
    this.#describe();
    const endMs = this.startMs + paper.spanMs;
    const linesMs = floorLocal(Math.min(endMs + MINUTE, tape.lastMs ?? 0), MINUTE) - (CONTEXT_MINUTES - 1) * MINUTE;
    if (tape.lastMs !== null) {
      tape.need(this.startMs - SETTLE_MS, endMs + SETTLE_MS);
      tape.need(linesMs, linesMs + CONTEXT_MINUTES * MINUTE);
    }
    if (!this.dirty && this.#drawnVersion === tape.version) return;
    if (this.#drawnVersion !== tape.version) tape.keepOnly(this.startMs - KEPT_MS, endMs + KEPT_MS);
    [this.dirty, this.#drawnVersion] = [false, tape.version];
    paper.draw(tape, tape.lastMs === null ? connection.now() - paper.spanMs : this.startMs, this.filters);
    this.calipers.draw();
    if (tape.lastMs === null) return;
    this.review.describe();
    if (this.#linesKey !== `${linesMs} ${tape.version}`) this.lines.draw(tape, linesMs, CONTEXT_MINUTES);
    this.#linesKey = `${linesMs} ${tape.version}`;
    this.lines.highlight(this.startMs, endMs);
  }

  /** Only over unbroken signal in which beats are counted. */
  #rateOnPaper() {
    const { tape, startMs } = this;
    const endMs = startMs + this.paper.spanMs;
    const beats = tape.beats.filter((ms) => ms >= startMs && ms <= endMs);
    const doubtful = overlapping(tape.episodes, startMs, endMs).some(({ kind }) => ["vf", "unreadable", "no_beats", "pause"].includes(kind));
    if (beats.length < 3 || doubtful || overlapping(tape.gaps, startMs, endMs).length) return null;
    return Math.round((MINUTE * (beats.length - 1)) / (must(beats.at(-1)) - beats[0]));
  }

  #describe() {
    const { controls, tape, live } = this;
    const { refinable_from_ms: heldFrom, state } = this.view.patient;
    const endMs = this.startMs + this.paper.spanMs;
    refill(controls.play, live, () => (live ? [icon("pause"), "Pause"] : [icon("play"), state === "ended" ? "Newest" : "Live"]));
    controls.calipers.ariaPressed = String(Boolean(this.calipers.legs));
    controls.baseline.ariaPressed = String(Boolean(this.filters.baseline));
    controls.refine.disabled = heldFrom === null || endMs <= heldFrom;
    this.stage.classList.toggle("measuring", Boolean(this.calipers.legs));
    refill(this.reading, this.calipers.reading, (text) => text);

    const behindMs = connection.now() - endMs;
    let mode = ["plain", `Paused at ${dateTime(this.middleMs)}`];
    if (tape.lastMs === null) mode = ["plain", "No signal has arrived yet"];
    else if (live && (connection.lostAt || this.#playhead.stalled)) mode = ["danger", `Not live: nothing new since ${dateTime(tape.lastMs)}`];
    else if (live && behindMs > BEHIND_MS) mode = ["warn", `${duration(behindMs)} behind`];
    else if (live) mode = ["ok", "Live"];
    const estimated = overlapping(tape.runs, this.startMs, endMs).some((run) => !run.synced);
    const facts = { mode, bpm: live ? null : this.#rateOnPaper(), speed: this.speed, gain: this.gain, filters: filterNames(this.filters), estimated };
    refill(this.status, facts, ({ mode: [tone, text], bpm, speed, gain, filters }) => [
      h(`span.chip.${tone}`, text),
      bpm !== null && h("strong", `${bpm} bpm on this paper`),
      filters && h("span.chip.warn", `Filtered: ${filters}`),
      estimated && h("span.chip.warn", "Times estimated: the node had no clock"),
      h("span.muted", `${speed} mm/s · ${gain} mm/mV · ${filters ? "" : "unfiltered · "}reconstruction`),
    ]);
  }
}

/** @param {HTMLElement} root @param {View} view */
export function stripTab(root, view) {
  const { signal } = view;
  const strip = new Strip(view);
  const keys = h("small.keys", KEYS.map(([key, text]) => h("span", h("kbd", key), ` ${text}`)));
  const match = h("button.quiet", { onclick: () => screenScaleDialog().then(() => strip.layout()) }, "Match this screen");
  const notices = noticeList({ signal, size: 5, filter: () => ({ patient_id: view.id }) });
  fill(
    root,
    h("section.card.stack.strip", strip.controls.element, h(".row", strip.status, strip.reading), strip.stage, strip.review.element, strip.lines.element, h(".row", keys, match)),
    card("Notices", h("small", "Aids, not diagnoses"), notices.element),
    sendingPanel(strip),
  );
  onResize(strip.stage, signal, () => strip.layout());
  followPointer(strip, strip.stage);
  followKeys(strip, signal);
  strip.review.follow();
  eachFrame(signal, (now) => strip.draw(now));
}
