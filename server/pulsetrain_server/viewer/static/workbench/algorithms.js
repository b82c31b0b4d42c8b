// The methods to compare. Their fields come from the catalogue, so a new method needs nothing here.

import { fill, h, icon } from "../dom.js";
import { field, select } from "../forms.js";
import { must } from "../must.js";

const MOST = 6;
const USUAL = { signal: ["basis-pursuit", "l1-tv1-tv2"], image: ["radial-tv", "douglas-rachford"], channels: ["basis-pursuit", "l1-nuclear"] };

/** @param {Api.Parameter} parameter */
function control({ type, choices, minimum, maximum, default: value }) {
  if (choices) return select({}, choices.map((choice) => [choice, choice]), value);
  if (type === "boolean") return select({}, [[true, "Yes"], [false, "No"]], value);
  return h("input", { type: "number", value, min: minimum, max: maximum, step: type === "integer" ? 1 : "any", placeholder: "Automatic" });
}

class Algorithm {
  #details = h(".stack");
  transform = select({}, []);
  sensing = select({}, []);
  sigma = h("input");
  /** @type {Record<string, HTMLInputElement | HTMLSelectElement>} */
  parameters = {};

  /** @param {Api.Catalogue} catalogue @param {Api.RecoveryMethod[]} methods @param {string | undefined} name @param {(gone: Algorithm) => unknown} remove */
  constructor(catalogue, methods, name, remove) {
    this.catalogue = catalogue;
    this.methods = methods;
    this.method = select({ "aria-label": "Algorithm", onchange: () => this.#show() }, methods.map((each) => [each.name, each.title]), name);
    const removal = h("button.quiet", { type: "button", onclick: () => remove(this) }, "Remove");
    this.element = h(".stack.algorithm", h(".row", this.method, removal), this.#details);
    this.#show();
  }

  /** @returns {Api.Choice} */
  get choice() {
    const given = Object.entries(this.parameters).filter(([, input]) => input.value !== "");
    const [transform, sensing, sigma] = [this.transform, this.sensing, this.sigma].map((input) => input.value || null);
    return { method: this.method.value, transform, sensing, sigma: sigma === null ? null : Number(sigma), parameters: Object.fromEntries(given.map(([name, input]) => [name, input.value])) };
  }

  #show() {
    const method = must(this.methods.find(({ name }) => name === this.method.value));
    /** @param {string[]} names @param {Record<string, string>} titles @param {HTMLSelectElement} kept */
    const among = (names, titles, kept) => select({}, names.map((name) => [name, titles[name]]), kept.value);
    this.transform = among(method.transforms, this.catalogue.transforms, this.transform);
    this.sensing = among(method.sensings, this.catalogue.sensings, this.sensing);
    // Sparsity in the samples says nothing about a missing one, so that is no default for them.
    if (this.transform.value === "identity" && this.sensing.value === "samples") this.transform.value = method.transforms.find((name) => name !== "identity") ?? "identity";
    this.sigma = h("input", { type: "number", min: 0.01, step: "any", placeholder: "That of least ℓ1" });
    this.parameters = Object.fromEntries(method.parameters.map((parameter) => [parameter.name, control(parameter)]));
    const sigma = field("Hermite scale σ, in samples", this.sigma);
    const toggle = () => (sigma.hidden = this.transform.value !== "hermite");
    this.transform.addEventListener("change", toggle);
    toggle();
    const parameters = method.parameters.map(({ name, help }) => field(name, this.parameters[name], help));
    fill(
      this.#details,
      h("small", method.summary),
      h(".pair", method.transforms.length > 0 && field("Transform", this.transform), method.sensings.length > 0 && field("Sensing", this.sensing)),
      sigma,
      parameters.length > 0 && h("details", h("summary", "Parameters"), h(".stack", parameters)),
    );
  }
}

export class Algorithms {
  /** @type {Algorithm[]} */
  #list = [];
  /** @type {keyof typeof USUAL | null} */
  #kind = null;
  element = h(".stack");
  adder = h("button.quiet", { type: "button", onclick: () => this.#add(this.#list.at(-1)?.method.value) }, icon("plus"), "Add");

  /** @param {Api.Catalogue} catalogue */
  constructor(catalogue) {
    this.catalogue = catalogue;
  }

  get choices() {
    return this.#list.map((algorithm) => algorithm.choice);
  }

  /** @param {keyof typeof USUAL} kind */
  showFor(kind) {
    if (kind === this.#kind) return;
    [this.#kind, this.#list] = [kind, []];
    for (const name of USUAL[kind]) this.#add(name);
  }

  /** @param {string} [name] */
  #add(name) {
    const methods = this.catalogue.methods.filter(({ kind }) => kind === this.#kind);
    const remove = (/** @type {Algorithm} */ gone) => this.#list.length > 1 && this.#set(this.#list.filter((each) => each !== gone));
    this.#set([...this.#list, new Algorithm(this.catalogue, methods, name, remove)]);
  }

  /** @param {Algorithm[]} list */
  #set(list) {
    this.#list = list;
    this.adder.disabled = list.length >= MOST;
    fill(this.element, list.map((each) => each.element));
  }
}
