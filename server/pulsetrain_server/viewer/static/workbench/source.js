// Choosing a signal, several channels or an image, and the stretch of it to work on.

import { api } from "../api.js";
import { clamp, fill, h, icon } from "../dom.js";
import { field, select } from "../forms.js";
import { must } from "../must.js";

const PATIENT_MS = 60_000;
const QRS_S = 0.2;

/** @param {number} value @param {number} min @param {number} [max] */
const number = (value, min, max) => h("input", { type: "number", value, min, max, required: true });

/** @type {(values: Api.Values) => values is number[][]} */
export const hasRows = (values) => Array.isArray(values[0]);

/** @type {(source: Api.Source) => Api.RecoveryMethod["kind"]} */
export const kindOf = ({ values, channels }) => (channels.length ? "channels" : hasRows(values) ? "image" : "signal");

/** The samples of a signal, or of each of its channels. @param {Api.Values} values */
export const lengthOf = (values) => (hasRows(values) ? values[0] : values).length;

/** @param {number} id */
async function patientSamples(id) {
  const { name, last_ms } = await api("GET", `/patients/${id}`);
  const query = { start_ms: Math.floor((last_ms ?? 0) - PATIENT_MS), end_ms: Math.ceil(last_ms ?? 0) };
  const [run] = last_ms ? (await api("GET", `/patients/${id}/signal`, { query })).runs.sort((a, b) => b.uv.length - a.uv.length) : [];
  if (!run) throw new Error("This patient's last minute holds no signal.");
  const source = await api("POST", "/workbench/sources", { body: { values: run.uv.map((uv) => uv / 1000), fs: run.fs } });
  return { ...source, name: `${name}, last minute`, notes: ["already a reconstruction"] };
}

export class SourcePicker {
  /** @type {Api.Source | null} */
  source = null;
  #kind = "";
  #openings = 0;
  /** @type {number | null} */
  #qrs = null;
  #start = number(0, 0);
  #length = number(512, 8, 65_536);
  #channel = h("input", { placeholder: "First ECG", maxlength: 200 });
  #together = h("input", { type: "checkbox" });
  #upload = h("input", { type: "file" });
  #options = h(".stack");
  #stretch = h(".stack");
  #qrsLabel = h("span.muted.num");

  /**
   * `act` runs a task and shows its failure; `changed` is called when there is something new to show.
   * @param {Api.Catalogue} catalogue @param {Api.Patient[]} patients
   * @param {(task: () => Promise<void>) => unknown} act @param {(stepped: boolean) => void} changed
   */
  constructor(catalogue, patients, act, changed) {
    /** @param {string} label @param {string[][]} options */
    const group = (label, options) => options.length > 0 && h("optgroup", { label }, options.map(([value, text]) => h("option", { value }, text)));
    this.choice = h(
      "select",
      group("Built in", Object.entries(catalogue.built_in).map(([name, title]) => [`built_in:${name}`, title])),
      group("Your own", [["sparse:", "Generate a sparse signal…"], ["upload:", "Upload a file…"]]),
      group("Data folder", catalogue.files.map((name) => [`file:${name}`, name])),
      group("Patients", patients.map(({ id, name }) => [`patient:${id}`, name])),
    );
    const transforms = Object.entries(catalogue.transforms).filter(([name]) => name !== "block-dct");
    this.sparse = { components: number(10, 1, 4096), length: number(512, 8, 4096), transform: select({}, transforms) };
    this.changed = changed;
    this.open = () => act(() => this.#open());
    for (const input of [this.choice, this.#channel, this.#together, this.#upload, ...Object.values(this.sparse)]) input.addEventListener("change", this.open);
    for (const input of [this.#start, this.#length]) input.addEventListener("change", () => this.#cut(null));
    this.element = h(".stack", field("Source", this.choice), this.#options, this.#stretch);
  }

  /** The job's values, start and length. A QRS complex goes without its baseline, as Hermite functions have none. */
  get stretch() {
    const [start, length] = [Number(this.#start.value), Number(this.#length.value)];
    const { values, channels } = must(this.source);
    if (hasRows(values)) return { values: channels.length ? values.map((row) => row.slice(start, start + length)) : values };
    if (this.#qrs === null) return { values, start, length };
    const baseline = (values[start] + values[start + length - 1]) / 2;
    return { values: values.map((value) => value - baseline), start, length };
  }

  /** The stretch's first and last sample. */
  get span() {
    return [this.#start.valueAsNumber, this.#start.valueAsNumber + this.#length.valueAsNumber - 1];
  }

  async #open() {
    const [, kind, name] = must(this.choice.value.match(/^(\w+):(.*)$/));
    const { components, length, transform } = this.sparse;
    const [named, file] = [this.#channel.value || undefined, this.#upload.files?.[0]];
    const chosen = this.#together.checked ? { multichannel: named ?? "all" } : { channel: named };
    this.#channel.placeholder = this.#together.checked ? "All, or some with commas between" : "First ECG";
    if (this.#kind !== kind) {
      const generating = [h(".pair", field("Components", components), field("Of samples", length)), field("Sparse in", transform)];
      const uploading = field("File", this.#upload, "A table, EDF, NumPy, MATLAB, PNG or DICOM file.");
      const channels = [field("Channel", this.#channel), h("label.check", this.#together, "Recover several together")];
      fill(this.#options, { sparse: generating, upload: [uploading, ...channels], file: channels }[kind]);
      this.#kind = kind;
      this.#options.hidden = !this.#options.children.length;
    }
    this.source = null;
    this.#stretch.hidden = true;
    this.changed(false);
    const opening = ++this.#openings;
    let source;
    if (kind === "patient") source = await patientSamples(Number(name));
    else if (kind === "upload") source = file && (await api("POST", "/workbench/uploads", { query: { name: file.name, ...chosen }, body: file }));
    else {
      const sparse = { components: Number(components.value), length: Number(length.value), transform: transform.value };
      source = await api("POST", "/workbench/sources", { body: kind === "sparse" ? { sparse } : { [kind]: name, ...(kind === "file" && chosen) } });
    }
    if (!source || opening !== this.#openings) return; // a later choice has replaced this one
    this.source = source;
    /** @param {number} direction @param {string} label */
    const step = (direction, label) =>
      h("button", { type: "button", "aria-label": label, onclick: () => this.#step(direction) }, icon(direction > 0 ? "forward" : "back"));
    const stepper = this.source.qrs.length > 0 && h(".row", h(".segments", step(-1, "Previous QRS"), step(1, "Next QRS")), this.#qrsLabel);
    fill(this.#stretch, h(".pair", field("First sample", this.#start), field("Samples", this.#length)), stepper).hidden = kindOf(source) === "image";
    [this.#start.value, this.#length.value] = ["0", kind === "sparse" ? length.value : "512"];
    this.#cut(null);
  }

  /** @param {number} direction */
  #step(direction) {
    const { qrs, fs } = must(this.source);
    const index = clamp(this.#qrs === null ? 0 : this.#qrs + direction, 0, qrs.length - 1);
    this.#length.valueAsNumber = Math.round(QRS_S * must(fs)) | 1;
    this.#start.valueAsNumber = qrs[index] - (this.#length.valueAsNumber >> 1);
    this.#cut(index);
  }

  /** @param {number | null} qrs */
  #cut(qrs) {
    const { values, qrs: peaks } = must(this.source);
    this.#qrs = qrs;
    this.#length.valueAsNumber = clamp(Math.round(Number(this.#length.value)), 8, lengthOf(values));
    this.#start.valueAsNumber = clamp(Math.round(Number(this.#start.value)), 0, lengthOf(values) - this.#length.valueAsNumber);
    this.#qrsLabel.textContent = qrs === null ? `Step through ${peaks.length} QRS complexes` : `QRS ${qrs + 1} of ${peaks.length}, less its baseline`;
    this.changed(qrs !== null);
  }
}
