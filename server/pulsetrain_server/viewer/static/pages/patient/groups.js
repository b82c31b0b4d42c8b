// Beats by shape: the large groups drawn, and the rest counted.

import { api } from "../../api.js";
import { fill, h, svg } from "../../dom.js";
import { LABELS } from "../../ecg/findings.js";
import { count, dateTime } from "../../format.js";
import { select } from "../../forms.js";
import { askLabel, keepingFocus } from "./corrections.js";

const [WIDTH, HEIGHT, PULSE] = [160, 110, 8];
const SCALES_UV = [2000, 3000, 5000, 8000, 16_000, 32_000];

/** @param {number} amount @param {string} noun */
const some = (amount, noun) => `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;

/** An example less its own level, so that wander does not spread the beats apart. @param {Api.Group["examples"][number]} example */
function levelled({ uv }) {
  const present = uv.filter((value) => value !== null).sort((a, b) => a - b);
  return uv.map((value) => (value === null ? null : value - present[present.length >> 1]));
}

/** The examples over each other, beside 1 mV. @param {Api.Group} group */
function drawing({ examples, label }) {
  const beats = examples.map(levelled);
  const values = beats.flat().filter((value) => value !== null);
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const perUv = (HEIGHT - 4) / (SCALES_UV.find((uv) => uv >= high - low) ?? high - low);
  const y = (/** @type {number} */ uv) => (HEIGHT / 2 + ((low + high) / 2 - uv) * perUv).toFixed(1);
  const paths = beats.map((uv) => uv.map((value, at) => (value === null ? "" : `${uv[at - 1] == null ? "M" : "L"}${(PULSE + (at / uv.length) * (WIDTH - PULSE)).toFixed(1)} ${y(value)}`)).join(""));
  return svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${some(beats.length, "example")} of these ${LABELS[label][1].toLowerCase()} beats` },
    svg("path.millivolt", { d: `M3 ${HEIGHT - 3}v${-1000 * perUv}` }),
    paths.map((d) => svg("path.trace", { d })),
  );
}

/** @param {number} id @param {() => unknown} changed */
export function groupList(id, changed) {
  const element = h(".stack", h("p.empty", "Loading…"));
  const choice = select({ "aria-label": "Label of the groups", onchange: () => show() }, [["", "All labels"], ...Object.entries(LABELS).map(([label, [, name]]) => /** @type {[string, string]} */ ([label, name]))]);
  let turn = 0;

  /** @param {Api.Group} group @param {number} until_ms */
  async function relabel({ group, label: found, beats }, until_ms) {
    const send = (/** @type {Api.Label} */ label) => api("POST", `/patients/${id}/corrections/group`, { body: { group, found, label, until_ms } });
    const text = "Runs, couplets and bigeminy are then found again. Beats that are recorded later keep their automatic label.";
    if (await askLabel(`Relabel ${some(beats, "beat")}`, text, found, send)) await Promise.all([show(), changed()]);
  }

  /** @param {Api.Group} group @param {number} untilMs */
  function tile(group, untilMs) {
    const [letter, name] = LABELS[group.label];
    const links = group.examples.map(({ ms }, at) => h("a", { href: `#/patients/${id}?t=${Math.round(ms)}`, "aria-label": `Example ${at + 1}, of ${dateTime(ms)}` }, at + 1));
    return h(
      "li.group",
      h("p", h("strong", { title: name }, letter), ` ${some(group.beats, "beat")}`),
      drawing(group),
      h("p.examples", links),
      h("button", { onclick: () => relabel(group, untilMs), "aria-label": `Relabel ${count(group.beats)} ${name.toLowerCase()}`, "data-key": group.group }, "Relabel"),
    );
  }

  async function show() {
    const mine = ++turn;
    const { items, rest, until_ms } = await api("GET", `/patients/${id}/groups`, { query: { label: choice.value } });
    if (mine !== turn) return;
    const gathered = rest.map(({ label, groups, beats }) => `${some(beats, `${LABELS[label][1].toLowerCase()} beat`)} in ${some(groups, "group")}`);
    keepingFocus(element, () =>
      fill(
        element,
        items.length > 0 && [h("ul.groups", items.map((group) => tile(group, until_ms))), h("small", "Each shows up to five of its beats, 0.8 s wide, beside 1 mV. A number opens that beat on the strip.")],
        rest.length > 0 && h("p", `In smaller groups: ${gathered.join("; ")}.${choice.value ? "" : " Choose a label to see more of them."}`),
        !items.length && !rest.length && h("p.empty", "No such beat has been counted."),
      ),
    );
  }
  return { element, choice, show };
}
