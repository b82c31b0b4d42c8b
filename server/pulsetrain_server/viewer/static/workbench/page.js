import { api, messageOf } from "../api.js";
import { fill, h } from "../dom.js";
import { count } from "../format.js";
import { card, field, pageHead } from "../forms.js";
import { must } from "../must.js";
import { mountShell } from "../shell.js";
import { Algorithms } from "./algorithms.js";
import { INK, picture, plot, traces } from "./plots.js";
import { Results } from "./results.js";
import { SourcePicker, hasRows, kindOf, lengthOf } from "./source.js";

/** @param {Response} response */
async function* lines(response) {
  const reader = must(response.body).pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const parts = (rest + read.value).split("\n");
    rest = must(parts.pop());
    yield* parts;
  }
}

await mountShell("workbench");
const main = fill(must(document.querySelector("main")), h("p.empty", "Loading the methods…"));
const [catalogue, ward] = await Promise.all([api("GET", "/workbench/catalogue"), api("GET", "/patients", { query: { limit: 200 } })]).catch((error) => {
  fill(main, h("p.banner.danger", messageOf(error)));
  return /** @type {Promise<never>} */ (new Promise(() => {}));
});

const problem = h("p.banner.danger", { role: "alert", hidden: true });
const progress = h("progress", { max: 1, "aria-label": "Progress", hidden: true });
const [overview, output] = [h(".stack"), h("div")];
const share = h("input", { type: "range", min: 5, max: 100, value: 50 });
const shareText = h("span");
const percent = () => h("input", { type: "number", value: 0, min: 0, max: 99, step: "any", required: true });
const [noise, epsilon, seed] = [percent(), percent(), h("input", { type: "number", value: 0, min: 0, max: 4e9, required: true })];
const buttons = {
  run: h("button.primary", "Run"),
  sweep: h("button", { type: "button", title: "Try transforms, algorithms and shares", onclick: () => run(true) }, "Find the best"),
  cancel: h("button.danger", { type: "button", hidden: true, onclick: () => job.abort() }, "Cancel"),
};
let job = new AbortController();

/** @param {(signal: AbortSignal) => Promise<void>} task */
async function act(task) {
  job.abort();
  job = new AbortController();
  const { signal } = job;
  problem.hidden = true;
  progress.removeAttribute("value");
  progress.hidden = false;
  try {
    await task(signal);
  } catch (error) {
    if (!signal.aborted) fill(problem, messageOf(error)).hidden = false;
  }
  if (job.signal === signal) progress.hidden = buttons.cancel.hidden = true;
}

/** @param {boolean} sweeping */
function run(sweeping) {
  return act(async (signal) => {
    const [source, stretch] = [must(picker.source), picker.stretch];
    const results = new Results(catalogue, source, stretch.start === undefined ? stretch.values : stretch.values.slice(stretch.start, stretch.start + stretch.length));
    const setup = { share: Number(share.value) / 100, noise: Number(noise.value) / 100, epsilon: Number(epsilon.value) / 100, seed: Number(seed.value), multichannel: kindOf(source) === "channels" };
    fill(output, results.element);
    buttons.cancel.hidden = false;
    const response = await api("POST", "/workbench/jobs", { body: { ...stretch, setup, choices: sweeping ? [] : algorithms.choices }, raw: true, signal });
    for await (const line of lines(response)) {
      /** @type {Api.JobEvent} */
      const event = JSON.parse(line);
      if ("error" in event) throw new Error(event.error);
      if ("trial" in event) results.add(event);
      else progress.value = event.progress;
    }
  });
}

/** @param {boolean} stepped */
function showSource(stepped) {
  const { source } = picker;
  if (!buttons.cancel.hidden) job.abort();
  buttons.run.disabled = buttons.sweep.disabled = !source;
  fill(output, source && h("p.card.empty", "Run the algorithms on the left, or let the workbench find the best."));
  if (!source) return fill(overview);
  const { values, channels, fs } = source;
  const kind = kindOf(source);
  const facts = kind === "image" ? [`${lengthOf(values)}×${values.length} pixels`] : [channels.length && `${channels.length} channels`, `${count(lengthOf(values))} samples`, fs && `${Number(fs.toFixed(3))} Hz`];
  const whole = { title: "Whole signal", width: 940, span: picker.span };
  let drawing;
  if (!hasRows(values)) drawing = plot({ ...whole, series: [{ colour: INK, y: values }], height: 110 });
  else if (kind === "image") drawing = h(".pictures", picture("", values));
  else drawing = traces({ ...whole, channels, series: [{ colour: INK, rows: values }], rowHeight: 20 });
  algorithms.showFor(kind);
  fill(overview, card(source.name, h("small", [...facts, ...source.notes].filter(Boolean).join(" · ")), drawing));
  if (stepped) run(false);
}

const algorithms = new Algorithms(catalogue);
const picker = new SourcePicker(catalogue, ward.items, act, showSource);
const showShare = () => (shareText.textContent = `Share of the samples: ${share.value}%`);
share.addEventListener("input", showShare);
showShare();
const more = h("details", h("summary", "Noise and seed"), h(".pair", field("Noise, % of ‖y‖", noise), field("Misfit ε, % of ‖y‖", epsilon), field("Seed", seed)));
const form = h(
  "form.stack",
  pageHead("Workbench", progress, buttons.cancel, buttons.sweep, buttons.run),
  problem,
  h(
    ".bench",
    h(".stack", card("Signal", null, h(".stack", picker.element, field(shareText, share), more)), card("Algorithms", algorithms.adder, algorithms.element)),
    h(".stack", overview, output),
  ),
);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (picker.source) run(false);
});
fill(main, form);
picker.open();
