// ECG whose patient is in doubt: a list for the Nodes page, and a dialog in which a person decides.

import { api } from "../api.js";
import { clamp, debounce, fill, h, onResize, refill } from "../dom.js";
import { Lines } from "../ecg/lines.js";
import { Paper } from "../ecg/paper.js";
import { Tape } from "../ecg/tape.js";
import { MINUTE, NOTICES, SECOND, clock, count, duration, floorLocal, sentence, when } from "../format.js";
import { ask, card, field, select, table } from "../forms.js";

const SHOWN = 50;
const PAGE_MS = 5 * MINUTE;
const PX_A_MM = 96 / 25.4;

/**
 * A search box, and a list that follows it.
 * @param {(patient: Api.Patient) => boolean} offered @param {{before?: [string, string][], after?: [string, string][]}} others
 */
export async function patientChoice(offered, { before = [], after = [] }) {
  const choice = select({ name: "patient" }, []);
  const search = h("input", { type: "search", maxlength: 200 });
  async function list() {
    const { items } = await api("GET", "/patients", { query: { search: search.value, limit: 1000 } });
    const found = items.filter(offered).map(({ id, name, reference }) => [id, reference ? `${name} (${reference})` : name]);
    fill(choice, [...before, ...found, ...after].map(([value, text]) => h("option", { value }, text)));
  }
  search.addEventListener("input", debounce(200, list));
  await list();
  return { search, choice };
}

/** @param {string} kind */
const findingName = (kind) => Object.entries(NOTICES).find(([name]) => name === kind)?.[1][0] ?? sentence(kind);

/** @param {Api.Held} held */
const why = ({ reason, moved_ms, last_patient_name }) =>
  reason === "moved" ? `It may be from after ${when(moved_ms ?? 0)}, when the node left ${last_patient_name}.` : "A restore has forgotten who wears this node.";

/**
 * Some minutes at a glance, and the chosen moment on paper.
 * @param {Api.Held} held @param {AbortSignal} signal @param {(ms: number) => unknown} chosen
 */
function viewer(held, signal, chosen) {
  const [paper, title] = [new Paper(), h("span.muted.num")];
  const lines = new Lines({ lineHeight: 40, choose: (ms) => show(ms) });
  const firstMs = floorLocal(held.start_ms, MINUTE);
  let [momentMs, pageMs, tape] = [held.start_ms, NaN, new Tape(0)];
  /** @param {string} text @param {number} byMs */
  const step = (text, byMs) => h("button", { type: "button", onclick: () => show(momentMs + byMs) }, text);
  const paging = held.end_ms - firstMs > PAGE_MS && [step("Earlier", -PAGE_MS), step("Later", PAGE_MS)];
  const element = h(".stack", lines.element, paper.element, h(".held-controls", title, step("−5 s", -5 * SECOND), step("+5 s", 5 * SECOND), paging));

  /** @param {number} ms */
  async function show(ms) {
    momentMs = clamp(ms, held.start_ms, held.end_ms - 1);
    const wanted = firstMs + Math.floor((momentMs - firstMs) / PAGE_MS) * PAGE_MS;
    if (wanted !== pageMs) {
      const query = { start_ms: wanted - MINUTE, end_ms: wanted + PAGE_MS + MINUTE };
      const fetched = await api("GET", `/held/${held.id}/signal`, { query });
      [pageMs, tape] = [wanted, new Tape(0)];
      tape.put(fetched);
      return show(momentMs);
    }
    lines.draw(tape, pageMs, Math.ceil(Math.min(PAGE_MS, held.end_ms - pageMs) / MINUTE));
    lines.highlight(momentMs, momentMs + paper.spanMs);
    paper.draw(tape, momentMs);
    title.textContent = `From ${when(momentMs)} · ${paper.speed} mm/s · ${paper.gain} mm/mV`;
    chosen(momentMs);
  }

  onResize(element, signal, (width) => {
    lines.width = width;
    paper.layout({ width: Math.floor(width / PX_A_MM), height: 30, speed: 25, gain: 10 });
    show(momentMs);
  });
  return element;
}

/** @param {Api.Held} held */
async function decide(held) {
  const { search, choice } = await patientChoice((patient) => !(held.recording && patient.node), {
    before: [["", "Choose…"]],
    after: [["discard", "Nobody's: discard it for good"]],
  });
  choice.required = true;
  const part = h("option", { value: "part" });
  const extent = h("select", { name: "extent" }, h("option", { value: "all" }, "All of it"), part);
  let partStop = held.first;
  const closed = new AbortController();
  const shown = viewer(held, closed.signal, (ms) => {
    partStop = held.first + Math.round(((ms - held.start_ms) / (held.end_ms - held.start_ms)) * (held.stop - held.first));
    part.textContent = `Only up to ${clock(ms)}`;
  });
  const hint = held.recording && "The node is still recording. It goes on under that patient, or is freed if you discard this.";
  await ask({
    title: `Whose ECG is this, from node ${held.label || held.node}?`,
    action: "Confirm",
    content: h(
      ".stack.held",
      h("p", why(held), ` It runs from ${when(held.start_ms)} to ${when(held.end_ms)}.`),
      shown,
      h(".held-fields", field("Search", search), field("Whose", choice, hint || undefined), !held.recording && field("How much", extent, "A part ends where the strip begins. The rest stays held.")),
    ),
    submit: (values) => {
      const body = { first: held.first, stop: values.extent === "part" ? Math.max(partStop, held.first + 1) : held.stop };
      if (values.patient === "discard") return api("POST", `/held/${held.id}/discard`, { body });
      return api("POST", `/held/${held.id}/give`, { body: { ...body, patient_id: Number(values.patient) } });
    },
  });
  closed.abort();
}

/** @param {HTMLElement} root @param {() => unknown} decided */
export async function showHeld(root, decided) {
  const page = await api("GET", "/held", { query: { limit: SHOWN } });
  /** @param {Api.Held} held */
  const row = (held) => [
    [h("code", held.node), " ", held.label],
    when(held.start_ms),
    [duration(held.signal_s * SECOND), " ", held.recording && h("span.chip.info", "Still recording")],
    held.findings.length ? h(held.red ? "span.chip.danger" : "span.chip.warn", held.findings.map(findingName).join(", ")) : "–",
    why(held),
    h("button", { onclick: () => decide(held).then(decided) }, "Look and decide"),
  ];
  root.hidden = !page.total;
  refill(root, page, () =>
    card(
      "ECG under nobody",
      page.total > SHOWN && h("span.muted", `The newest ${SHOWN} of ${count(page.total)}`),
      h("p.banner.warn", "This ECG is in no patient's record and raises no notice. Someone may be ill, and unwatched."),
      table(["Node", "From", "Signal", "Found", "Why", ""], page.items.map(row)),
    ),
  );
}
