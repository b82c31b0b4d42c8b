// The small marks that say how a patient is doing, shared by the ward and the patient's page.

import { PRIORITIES, lateness, noticeCourse, noticeName, presentPriority } from "./alarm-words.js";
import { h } from "./dom.js";
import { hourMinute, STATES, when } from "./format.js";
import { must } from "./must.js";

const LOW_BATTERY_MV = 3500;

/**
 * What stands after the heart rate, which may be minutes old if the node is resting.
 * @param {Api.Patient} patient
 * @param {string} current
 */
export const rateUnit = ({ resting, seen_ms }, current) => (resting ? `bpm at ${when(must(seen_ms), hourMinute)}` : current);

/** @param {Api.Patient} patient */
export function stateChip({ state, seen_ms, resting, batch_s, alarms }) {
  if (state === "lead-off" && alarms.some(({ kind, course }) => kind === state && course === "ongoing")) return null; // its alarm says so
  const [name, usual] = STATES[state];
  const tone = usual === "ok" && alarms.length ? "plain" : usual; // green would say that all is well
  if (resting && state === "live") {
    const title = `The node saves its battery. It sends every ${Math.round(batch_s / 60)} minutes, and at once if the rhythm is urgent.`;
    return h("span.chip", { title }, `Batched · last at ${when(must(seen_ms), hourMinute)}`);
  }
  return h(`span.chip.${tone}`, state === "offline" ? `Offline since ${when(must(seen_ms), hourMinute)}` : name);
}

/** @param {Api.Notice["priority"]} priority */
export const prioritySign = (priority) => h("b.sign", { role: "img", "aria-label": `${PRIORITIES[priority].name} alarm:` }, PRIORITIES[priority].sign);

/** A filled chip waits to be acknowledged. An outlined one has been, and still holds. @param {Api.Patient} patient */
export function noticeChips({ alarms, open_notices }) {
  return alarms.map((notice) => {
    const priority = presentPriority(notice) ?? notice.priority;
    const others = (open_notices[notice.kind] ?? 0) - (notice.acknowledged_ms ? 0 : 1);
    const facts = [noticeCourse(notice), lateness(notice), notice.acknowledged_ms && "acknowledged", others > 0 && `${others} more open`];
    const name = noticeName(notice) + (notice.count > 1 ? ` ×${notice.count}` : "");
    return h(`span.chip.alarm.${priority}${notice.acknowledged_ms ? "" : ".open"}`, prioritySign(priority), name, h("span.facts", ` · ${facts.filter(Boolean).join(" · ")}`));
  });
}

/** What a patient's marks depend on: ages move on even when nothing else does. @param {Api.Patient} patient */
export const withAges = (patient) => [patient, patient.alarms.map(noticeCourse)];

/** @param {Api.Patient | Api.Node} wearer */
export function battery({ battery_mv }) {
  if (!battery_mv) return null;
  const low = battery_mv < LOW_BATTERY_MV;
  return h(low ? "span.chip.warn" : "span.muted.num", `${low ? "Low battery" : "Battery"} ${(battery_mv / 1000).toFixed(2)} V`);
}

/** Of the device, only what someone must act on. Codec figures have a panel of their own. @param {Api.Patient} patient */
export const deviceChips = (patient) => [
  patient.battery_mv !== null && patient.battery_mv < LOW_BATTERY_MV && h("span.chip.technical", "Low battery"),
  (patient.profile === "paper" || patient.framing) && h("span.chip.warn", "Paper profile: no bound on samples"),
  patient.window?.flagged && h("span.chip.technical", { title: "The newest ten seconds miss their quality target" }, "Trace flagged"),
];

/** @param {Api.Patient} patient */
export const leadName = ({ lead }) => lead && lead !== "synthetic" && `Lead ${lead}`;

/** @param {Api.Patient} patient */
export const limitsName = ({ rate_low, rate_high }) => `Limits ${rate_low}–${rate_high} bpm`;

/** @param {Api.Patient} patient */
export const syntheticChip = ({ synthetic, lead }) => (synthetic || lead === "synthetic") && h("span.chip", "Synthetic");

/** @param {Api.Patient} patient */
export const outOfLimits = ({ heart_rate, rate_low, rate_high }) => heart_rate !== null && (heart_rate < rate_low || heart_rate > rate_high);

/** @param {Api.Patient} patient */
export function urgency({ alarms: [first], state }) {
  return (first && presentPriority(first)) ?? (["lead-off", "offline", "unwatched"].includes(state) ? "technical" : "calm");
}
