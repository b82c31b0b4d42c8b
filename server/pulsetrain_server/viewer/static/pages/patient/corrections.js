// Asking a clinician for a correction, and sending it.

import { api } from "../../api.js";
import { h, toast } from "../../dom.js";
import { EPISODES, LABELS, findingDetail } from "../../ecg/findings.js";
import { dateTime } from "../../format.js";
import { ask } from "../../forms.js";

/** @type {Partial<Record<Api.Episode["kind"], string>>} */
const AFTERWARDS = {
  vf: "The stretch then counts as unreadable.",
  af: "The AF burden falls by its length.",
  ...Object.fromEntries(["vt", "svt", "couplet", "bigeminy"].map((kind) => [kind, "Its ectopic beats become unclassified."])),
};

/**
 * Resolves to what `send` does, or to undefined if nothing is changed.
 * @param {string} title @param {string} text @param {Api.Label} present @param {(label: Api.Label) => Promise<unknown>} send
 */
export function askLabel(title, text, present, send) {
  const choices = Object.entries(LABELS).map(([value, [letter, name]]) =>
    h("label.check", h("input", { type: "radio", name: "label", value, checked: value === present, autofocus: value === present }), h("kbd", letter), name),
  );
  return ask({
    title,
    action: "Relabel",
    content: [h("p", text), h("fieldset", h("legend", "Label"), choices)],
    submit: ({ label }) => (label === present ? undefined : send(/** @type {Api.Label} */ (label))),
  });
}

/** @param {number} id @param {Api.Episode} episode @param {() => unknown} changed */
export function verdictButtons(id, episode, changed) {
  const { kind, start_ms, end_ms, verdict } = episode;
  if (kind === "unreadable") return null;
  const name = `${EPISODES[kind][0]} of ${dateTime(start_ms)}`;
  /** @param {"confirmed" | "dismissed"} word */
  const send = (word) => api("POST", `/patients/${id}/corrections/episode`, { body: { kind, start_ms, end_ms, verdict: word } });
  async function confirm() {
    await send("confirmed");
    toast("Confirmed.");
    changed();
  }
  async function dismiss() {
    const afterwards = AFTERWARDS[kind] ?? "Its intervals no longer count towards any rate.";
    const content = [h("p", `${name}: ${findingDetail(episode)}.`), h("p", `Dismiss it only if the analysis is wrong. It leaves the counts and the report. ${afterwards} A notice of it stays.`)];
    if (await ask({ title: "Dismiss this episode?", action: "Dismiss", danger: true, content, submit: () => send("dismissed") })) changed();
  }
  const key = `${kind} ${start_ms}`;
  return [
    verdict !== "confirmed" && h("button.quiet", { onclick: confirm, "aria-label": `Confirm ${name}`, "data-key": key }, "Confirm"),
    verdict !== "dismissed" && h("button.quiet.danger", { onclick: dismiss, "aria-label": `Dismiss ${name}`, "data-key": key }, "Dismiss"),
  ];
}

/** @param {Api.Episode} episode */
export const verdictChip = ({ verdict }) => verdict && h(verdict === "confirmed" ? "span.chip.ok" : "span.chip", verdict === "confirmed" ? "Confirmed" : "Dismissed");

/**
 * Redraw a list, and leave the keyboard at the row where it was.
 * @param {HTMLElement} element @param {() => unknown} redraw
 */
export function keepingFocus(element, redraw) {
  const focused = element.contains(document.activeElement) ? document.activeElement : null;
  redraw();
  if (!focused || focused.isConnected) return;
  const same = element.querySelector(`[data-key="${focused.getAttribute("data-key")}"]`) ?? element.querySelector("button:enabled, a");
  if (same instanceof HTMLElement) same.focus({ preventScroll: true });
}
