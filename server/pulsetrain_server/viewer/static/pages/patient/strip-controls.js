// The strip's toolbar, pointer and keys.

import { h, icon } from "../../dom.js";
import { GAINS, SPEEDS } from "../../ecg/paper.js";
import { select } from "../../forms.js";

/** @import { IconName } from "../../dom.js" */
/** @import { Strip } from "./strip.js" */

const REACH_MM = 5; // of a click, for a beat

export const KEYS = [["Space", "pause or live"], ["← →", "1 s, or a page with Shift"], ["N P", "next, previous episode"], [", .", "choose a beat"], ["L", "relabel"], ["B", "bookmark"], ["C", "calipers"], ["X", "other leg"], ["+ −", "gain"], ["[ ]", "speed"]];

/** @param {Strip} strip */
export function toolbar(strip) {
  /** @type {(name: IconName | null, text: string | null, onclick: () => unknown, more?: Dom.Attributes) => HTMLButtonElement} */
  const button = (name, text, onclick, more = {}) => h("button", { onclick, ...more }, name && icon(name), text);
  /** @type {(label: string, options: [number, string][], chosen: number, choose: (value: number) => void) => HTMLSelectElement} */
  const choice = (label, options, chosen, choose) => {
    const list = select({ "aria-label": label }, options, chosen);
    list.addEventListener("change", () => choose(Number(list.value)));
    return list;
  };
  const parts = {
    play: h("button.primary.play", { onclick: () => strip.toggle() }),
    speed: choice("Paper speed", SPEEDS.map((speed) => [speed, `${speed} mm/s`]), strip.speed, (speed) => strip.scale({ speed })),
    gain: choice("Gain", GAINS.map((gain) => [gain, `${gain} mm/mV`]), strip.gain, (gain) => strip.scale({ gain })),
    calipers: button("calipers", "Calipers", () => strip.toggleCalipers()),
    baseline: button(null, "Baseline filter", () => strip.filter({ baseline: !strip.filters.baseline })),
    mains: choice("Mains filter", [[0, "No mains filter"], [50, "Mains 50 Hz"], [60, "Mains 60 Hz"]], 0, (mains) => strip.filter({ mains })),
    refine: button("exact", "Full fidelity", () => strip.refine(), { title: "Ask the node for this stretch exactly, while it still holds it" }),
  };
  // A phone shows the paper first, and the rest of the tools on request.
  const folder = h("button.more", { "aria-expanded": "false" }, "Tools");
  const element = h(
    ".toolbar.strip-tools",
    parts.play,
    h(".segments", button("back", null, () => strip.page(-1), { "aria-label": "Earlier" }), button("forward", null, () => strip.page(1), { "aria-label": "Later" })),
    folder,
    parts.speed,
    parts.gain,
    parts.calipers,
    parts.baseline,
    parts.mains,
    h("span.push"),
    parts.refine,
    button("link", "Copy link", () => strip.copyLink()),
    button("download", "Export", () => strip.export()),
  );
  folder.addEventListener("click", () => (folder.ariaExpanded = String(element.classList.toggle("expanded"))));
  return { ...parts, element };
}

/** @param {Strip} strip @param {HTMLElement} stage */
export function followPointer(strip, stage) {
  const { paper, calipers } = strip;
  /** @type {{ms: number, x: number} | null} */
  let held = null;
  stage.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    stage.setPointerCapture(event.pointerId);
    held = { ms: paper.timeAt(event), x: event.clientX };
    if (calipers.legs) calipers.grab(held.ms);
    strip.dirty = true;
  });
  stage.addEventListener("pointermove", (event) => {
    if (!held) return;
    if (calipers.legs) calipers.moveTo(paper.timeAt(event));
    else if (!strip.live || Math.abs(event.clientX - held.x) > 4) strip.goTo(paper.startMs + held.ms - paper.timeAt(event));
    strip.dirty = true;
  });
  stage.addEventListener("pointerup", (event) => {
    if (!held || strip.live || calipers.legs || Math.abs(event.clientX - held.x) > 4) return;
    const distance = (/** @type {number} */ ms) => Math.abs(paper.x(ms) - paper.x(paper.timeAt(event)));
    strip.review.select(strip.tape.beats.filter((ms) => distance(ms) < REACH_MM).sort((a, b) => distance(a) - distance(b))[0]);
  });
  for (const ending of ["pointerup", "pointercancel"]) stage.addEventListener(ending, () => (held = null));
  /** @param {WheelEvent} event */
  const scroll = (event) => {
    const pixels = event.deltaX || (event.shiftKey ? event.deltaY : 0);
    if (Math.abs(pixels) < Math.abs(event.deltaY)) return;
    event.preventDefault();
    strip.goTo(strip.startMs + (pixels / stage.clientWidth) * paper.spanMs);
  };
  stage.addEventListener("wheel", scroll, { passive: false });
}

/** @param {Strip} strip @param {AbortSignal} signal */
export function followKeys(strip, signal) {
  /** @param {number[]} values @param {number} value @param {number} step */
  const neighbour = (values, value, step) => values[values.indexOf(value) + step] ?? value;
  /** @param {number} direction @param {boolean} far */
  const move = (direction, far) => {
    if (strip.calipers.legs) strip.calipers.nudge(direction * (far ? 10 : 1));
    else if (far) strip.page(direction);
    else strip.goTo(strip.startMs + direction * 1000);
  };
  /** @type {Record<string, ((far: boolean) => unknown) | undefined>} */
  const actions = {
    " ": () => strip.toggle(),
    ArrowLeft: (far) => move(-1, far),
    ArrowRight: (far) => move(1, far),
    n: () => strip.review.toEpisode(1),
    p: () => strip.review.toEpisode(-1),
    ".": () => strip.review.toBeat(1),
    ",": () => strip.review.toBeat(-1),
    l: () => strip.review.relabel(),
    b: () => strip.review.bookmark(),
    c: () => strip.toggleCalipers(),
    x: () => (strip.calipers.active = 1 - strip.calipers.active),
    Escape: () => strip.calipers.legs && strip.toggleCalipers(),
    "+": () => strip.scale({ gain: neighbour(GAINS, strip.gain, 1) }),
    "-": () => strip.scale({ gain: neighbour(GAINS, strip.gain, -1) }),
    "]": () => strip.scale({ speed: neighbour(SPEEDS, strip.speed, 1) }),
    "[": () => strip.scale({ speed: neighbour(SPEEDS, strip.speed, -1) }),
  };
  /** @param {KeyboardEvent} event */
  const press = (event) => {
    const action = actions[event.key] ?? actions[event.key.toLowerCase()];
    const taken = event.target instanceof Element && event.target.closest(event.key === " " ? "button, dialog, input, select" : "dialog, input, select");
    if (!action || taken || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action(event.shiftKey);
    strip.dirty = true;
  };
  addEventListener("keydown", press, { signal });
}
