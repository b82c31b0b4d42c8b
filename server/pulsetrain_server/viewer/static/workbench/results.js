// The trials of one job: their measures side by side, their plots, and saving both.

import { saveFile } from "../api.js";
import { fill, h, icon } from "../dom.js";
import { card, table } from "../forms.js";
import { must } from "../must.js";
import { GREY, INK, RED, TEAL, figure, picture, plot, sheet, traces } from "./plots.js";
import { hasRows, kindOf } from "./source.js";

/** @import { Row, Series } from "./plots.js" */
/** @typedef {string | number | boolean | null | undefined} Cell */

/** @type {Record<Api.Measure, string>} */
const MEASURES = { mse: "MSE", prd: "PRD %", prdn: "PRDN %", snr: "SNR dB", psnr: "PSNR dB", l1: "ℓ1", gini: "Gini", seconds: "Time s" };
const MEASURE_NAMES = /** @type {Api.Measure[]} */ (Object.keys(MEASURES));
const LEADERS = 4;
const LAYOUTS = /** @type {const} */ ({ signal: ".plots", image: ".pictures", channels: ".stack" });

/** @param {string} name @param {Cell[][]} rows */
function csv(name, rows) {
  const cell = (/** @type {Cell} */ value) => (typeof value === "string" ? `"${value.replaceAll('"', '""').replace(/^[=+\-@]/, "'$&")}"` : (value ?? ""));
  saveFile(name, new Blob(["\ufeff", rows.map((row) => row.map(cell).join(",")).join("\r\n"), "\r\n"], { type: "text/csv" }));
}

export class Results {
  element = h(".stack");
  /** @type {Api.Trial[]} */
  #trials = [];
  /** @type {Api.TrialEvent["sweep"]} */
  #sweep;
  /** @type {Row[]} */
  #rows = [];
  #summary = h(".stack");

  /** @param {Api.Catalogue} catalogue @param {Api.Source} source @param {Api.Values} original the stretch of it that is tried */
  constructor(catalogue, source, original) {
    this.catalogue = catalogue;
    this.original = original;
    this.kind = kindOf(source);
    this.channels = source.channels;
  }

  /** @param {Api.TrialEvent} event */
  add({ trial, sweep, advice }) {
    /** @param {string} text @param {() => unknown} onclick */
    const save = (text, onclick) => h("button", { type: "button", onclick }, icon("download"), text);
    if (!this.#trials.length) {
      const buttons = [save("Measures CSV", () => this.#saveMeasures()), save("Values CSV", () => this.#saveValues()), save("PNG", () => this.#savePlots())];
      this.element.append(card("Results", buttons, this.#summary));
    }
    this.#trials.push(trial);
    this.#sweep = sweep;
    fill(this.#summary, advice && h("p.banner", { role: "status" }, advice), this.#table(sweep ? this.#leaders() : this.#trials));
    const canvases = this.#draw(trial);
    const row = { caption: `${this.#title(trial)}, from ${Math.round(100 * trial.share)}% (${trial.sensing})`, canvases };
    this.#rows.push(row);
    const before = trial.l1_available != null && `Available samples alone: ℓ1 ${figure(trial.l1_available)}, Gini ${figure(trial.gini_available)}`;
    const note = trial.note && h(trial.converged ? "small" : "p.banner.warn", trial.note);
    this.element.append(card(row.caption, h("small", before), h(".stack", note, h(LAYOUTS[this.kind], row.canvases))));
  }

  /** @param {Api.Summary} trial */
  #title({ method, transform }) {
    const { title } = must(this.catalogue.methods.find(({ name, kind }) => name === method && kind === this.kind));
    return transform ? `${title}, ${this.catalogue.transforms[transform]}` : title;
  }

  /** The best few at each share. */
  #leaders() {
    const shares = Map.groupBy(must(this.#sweep), (trial) => trial.asked);
    return [...shares.values()].flatMap((trials) => trials.toSorted((a, b) => (a.prdn ?? 0) - (b.prdn ?? 0)).slice(0, LEADERS));
  }

  /** @param {Api.Summary[]} trials */
  #table(trials) {
    const row = (/** @type {Api.Summary} */ trial) => [
      [this.#title(trial), " ", !trial.converged && h("span.chip.warn", { title: trial.note }, "Not converged")],
      `${Math.round(100 * trial.share)}%`,
      ...MEASURE_NAMES.map((name) => figure(trial[name])),
    ];
    return table(["Algorithm", "Share", ...Object.values(MEASURES)], trials.map(row));
  }

  /** @param {Api.Trial} trial */
  #draw(trial) {
    if (!hasRows(this.original)) return this.#plots(this.original, /** @type {Api.SignalTrial} */ (trial));
    const found = /** @type {Api.ImageTrial} */ (trial);
    if (this.kind === "image") return this.#pictures(this.original, found);
    const series = [{ name: "original", colour: INK, rows: this.original }, { name: "recovered", colour: TEAL, rows: found.rebuilt }];
    return [traces({ title: "Channels", channels: this.channels, series, width: 940, rowHeight: 56 })];
  }

  /** @param {number[]} original @param {Api.SignalTrial} trial */
  #plots(original, trial) {
    /** @type {Series[]} */
    const series = [{ name: "original", colour: INK, y: original }, { name: "recovered", colour: TEAL, y: trial.rebuilt }];
    if (trial.positions && trial.available) series.push({ name: "available", colour: RED, x: trial.positions, y: trial.available });
    const sizes = [{ name: "recovered", colour: TEAL, y: trial.coefficients, stems: true }];
    if (trial.coefficients_available) sizes.unshift({ name: "available", colour: GREY, y: trial.coefficients_available, stems: true });
    return [plot({ title: "Signal", series, width: 620 }), plot({ title: `|${trial.transform ?? "dct"}|`, series: sizes, width: 310 })];
  }

  /** @param {number[][]} original @param {Api.ImageTrial} trial */
  #pictures(original, { available, mask, rebuilt }) {
    const measured = available ? picture("Available pixels", available, original) : mask && picture("Coefficients measured, lowest at the top left", mask);
    return [picture("Original", original), measured, picture("Recovered", rebuilt, original)].filter((canvas) => canvas !== undefined);
  }

  #saveMeasures() {
    /** @type {(keyof Api.Summary)[]} */
    const names = ["method", "transform", "sensing", "share", ...MEASURE_NAMES, "converged", "note"];
    csv("measures.csv", [names, ...(this.#sweep ?? this.#trials).map((trial) => names.map((name) => trial[name]))]);
  }

  #saveValues() {
    const columns = [this.original, ...this.#trials.map((trial) => trial.rebuilt)].map((values) => values.flat());
    const length = columns[0].length / this.channels.length;
    const place = (/** @type {number} */ at) => (this.kind === "channels" ? [this.channels[Math.floor(at / length)], at % length] : [at]);
    const head = [...(this.kind === "channels" ? ["channel"] : []), "index", "original", ...this.#trials.map((trial) => this.#title(trial))];
    csv("values.csv", [head, ...columns[0].map((_, at) => [...place(at), ...columns.map((column) => column[at])])]);
  }

  async #savePlots() {
    saveFile("workbench.png", must(await sheet(this.#rows)));
  }
}
