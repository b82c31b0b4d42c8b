import { api } from "../api.js";
import { debounce, eachFrame, every, fill, h, icon, onResize, refill } from "../dom.js";
import { Sweep } from "../ecg/sweep.js";
import { STATES, count, rounded } from "../format.js";
import { ask, field, pageHead, pager, segments } from "../forms.js";
import { Live } from "../live.js";
import { deviceChips, leadName, limitsName, noticeChips, outOfLimits, rateUnit, stateChip, syntheticChip, urgency, withAges } from "../status.js";

/** @import { Visit } from "../app.js" */

const PAGE = 60;
const DENSE_FROM = 13;
const STREAMING = ["live", "training", "lead-off"];

class Tile {
  visible = false;
  #head = h(".tile-head");
  #foot = h(".tile-foot");
  #cover = h(".tile-cover");
  #leaving = new AbortController();

  /** @param {Api.Patient} patient */
  constructor(patient) {
    const { id } = patient;
    this.patient = patient;
    this.sweep = new Sweep(id);
    const lane = h(".tile-trace", this.sweep.canvas, this.#cover);
    this.element = h("a.tile", { href: `#/patients/${id}` }, this.#head, lane, this.#foot);
    onResize(lane, this.#leaving.signal, (width) => this.sweep.resize(width, lane.clientHeight));
  }

  /** @param {Api.Patient} patient */
  show(patient) {
    this.patient = patient;
    this.element.dataset.urgency = urgency(patient);
    refill(this.#head, patient, () => [
      h(".tile-name", h("strong", patient.name), h("small", patient.reference || "\u00a0")),
      h(outOfLimits(patient) ? ".rate.alarming" : ".rate", h("span.num", rounded(patient.heart_rate)), h("small", rateUnit(patient, "bpm"))),
    ]);
    refill(this.#foot, withAges(patient), () => [
      noticeChips(patient),
      stateChip(patient),
      deviceChips(patient),
      syntheticChip(patient),
      h("span.muted.num.settings", [leadName(patient), limitsName(patient)].filter(Boolean).join(" · ")),
    ]);
  }

  /** @param {number} now */
  draw(now) {
    const { state, resting } = this.patient;
    const streaming = STREAMING.includes(state);
    if (streaming) this.sweep.draw(now);
    const idle = this.sweep.playhead.stalled || this.sweep.playhead.ms === null;
    const waiting = resting ? "Live from the node's next batch" : "Waiting for signal";
    const text = streaming ? (this.sweep.gap ?? (idle ? waiting : "")) : STATES[state][0];
    if (this.#cover.textContent !== text) this.#cover.textContent = text;
  }

  remove() {
    this.#leaving.abort();
    this.element.remove();
  }
}

async function addPatient() {
  const patient = await ask({
    title: "Add a patient",
    action: "Add",
    content: [
      field("Name", h("input", { name: "name", required: true, maxlength: 200, autocomplete: "off" })),
      field("Reference", h("input", { name: "reference", maxlength: 200, autocomplete: "off" }), "A bed or record number. Optional."),
    ],
    submit: ({ name, reference }) => api("POST", "/patients", { body: { name, reference } }),
  });
  if (patient) location.hash = `#/patients/${patient.id}/setup`;
}

/** @param {Visit} visit */
export function wardPage({ root, user, signal }) {
  /** @type {Map<number, Tile>} */
  const tiles = new Map();
  const [grid, footer, total] = [h(".ward"), h("div"), h("span.muted.num")];
  const search = h("input", { type: "search", placeholder: "Search", "aria-label": "Search patients", maxlength: 200 });
  const add = user.role === "admin" && h("button.primary", { onclick: addPatient }, icon("plus"), "Add patient");
  let offset = 0;
  let asked = 0;
  let everyone = false;
  const choice = segments("Which patients", [[false, "Current"], [true, "All"]], everyone, (value) => {
    everyone = value;
    refresh(0);
  });
  fill(root, pageHead("Ward", total, choice, search, add), grid, footer);

  const live = new Live(signal, (message) => tiles.get(message.patient_id)?.sweep.push(message));
  const watchVisible = () => {
    const shown = [...tiles].filter(([, tile]) => tile.visible && tile.patient.state !== "ended");
    live.watch(shown.map(([id]) => id).sort());
  };
  const observer = new IntersectionObserver((entries) => {
    for (const tile of tiles.values()) tile.visible = entries.findLast(({ target }) => target === tile.element)?.isIntersecting ?? tile.visible;
    watchVisible();
  });

  /** @param {Api.Patient[]} patients */
  function arrange(patients) {
    for (const [id, tile] of tiles) {
      if (patients.some((patient) => patient.id === id)) continue;
      observer.unobserve(tile.element);
      tile.remove();
      tiles.delete(id);
    }
    const focused = document.activeElement;
    patients.forEach((patient, place) => {
      const tile = tiles.get(patient.id) ?? new Tile(patient);
      if (!tiles.has(patient.id)) observer.observe(tile.element);
      tiles.set(patient.id, tile);
      tile.show(patient);
      if (grid.children[place] !== tile.element) grid.insertBefore(tile.element, grid.children[place]);
    });
    if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
    grid.classList.toggle("dense", patients.length >= DENSE_FROM);
    watchVisible();
  }

  async function refresh(to = offset) {
    offset = to;
    const turn = ++asked;
    const ended = everyone || Boolean(search.value);
    const page = await api("GET", "/patients", { query: { search: search.value, ended, offset, limit: PAGE } });
    if (turn !== asked || signal.aborted) return;
    arrange(page.items);
    total.textContent = `${count(page.total)} patient${page.total === 1 ? "" : "s"}, most urgent first`;
    const nobody = search.value ? "No patient matches." : add ? "No patients here. Add one, then enrol a node for them." : ended ? "No patients are in your care yet." : "Nobody in your care is being monitored.";
    refill(footer, [offset, page.total, nobody], () => (page.total ? pager({ offset, size: PAGE, total: page.total }, refresh) : h("p.card.empty", nobody)));
  }

  search.addEventListener("input", debounce(200, () => refresh(0)));
  signal.addEventListener("abort", () => {
    observer.disconnect();
    for (const tile of tiles.values()) tile.remove();
  });
  every(2000, signal, refresh);
  eachFrame(signal, (now) => {
    for (const tile of tiles.values()) if (tile.visible) tile.draw(now);
  });
}
