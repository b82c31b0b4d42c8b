// The heading and tabs that all of a patient's pages share.

import { api, statusOf } from "../api.js";
import { every, fill, h, refill, toast } from "../dom.js";
import { rounded } from "../format.js";
import { must } from "../must.js";
import { deviceChips, leadName, limitsName, noticeChips, outOfLimits, rateUnit, stateChip, syntheticChip, withAges } from "../status.js";
import { historyTab } from "./patient/history.js";
import { reportTab } from "./patient/report.js";
import { reviewTab } from "./patient/review.js";
import { setupTab } from "./patient/setup.js";
import { stripTab } from "./patient/strip.js";

/** @import { Visit } from "../app.js" */
/**
 * What a tab is given.
 * @typedef {object} View
 * @property {number} id
 * @property {Api.Account} user
 * @property {AbortSignal} signal
 * @property {Api.PatientDetail} patient
 * @property {number | null} moment
 * @property {() => Promise<void>} refresh
 * @property {(ms: number | null) => void} remember
 */

/** @type {[name: string, title: string, show: (root: HTMLElement, view: View) => unknown][]} */
const TABS = [["", "Strip", stripTab], ["history", "History", historyTab], ["review", "Review", reviewTab], ["report", "Report", reportTab], ["setup", "Set-up", setupTab]];

/** @param {Api.PatientDetail} patient */
function heading(patient) {
  const facts = [patient.reference, patient.birth_date && `Born ${patient.birth_date}`, leadName(patient), limitsName(patient)];
  return [
    h(".patient-name", h("h1", patient.name), h("p.muted", facts.filter(Boolean).join(" · "))),
    h(".row.push", noticeChips(patient), stateChip(patient), deviceChips(patient), syntheticChip(patient)),
    h(outOfLimits(patient) ? ".rate.alarming" : ".rate", h("span.num", rounded(patient.heart_rate)), h("small", rateUnit(patient, "bpm now"))),
  ];
}

/** @param {Visit} visit */
export async function patientPage({ root, user, signal, query, parts: [id, chosen = ""] }) {
  const [top, body, tabs] = [h(".patient-head"), h(".stack"), h("nav.tabs", { "aria-label": "This patient" })];
  const load = () => api("GET", `/patients/${Number(id)}`);
  /** @type {View} */
  const view = {
    id: Number(id),
    user,
    signal,
    patient: await load(),
    moment: Number(query.get("t")) || null,

    async refresh() {
      view.patient = await load();
      showHeading();
    },

    /** Keep a moment in the address and on the way to the other tabs. */
    remember(ms) {
      view.moment = ms && Math.round(ms);
      const address = (/** @type {string} */ name) => `#/patients/${id}${name && `/${name}`}${view.moment ? `?t=${view.moment}` : ""}`;
      if (!signal.aborted) history.replaceState(null, "", address(chosen));
      refill(tabs, view.moment, () => TABS.map(([name, title]) => h("a", { href: address(name), "aria-current": name === chosen && "page" }, title)));
    },
  };
  const showHeading = () => refill(top, withAges(view.patient), () => heading(view.patient));
  showHeading();
  if (signal.aborted) return;
  document.title = `${view.patient.name} · Pulsetrain`;
  view.remember(view.moment);
  fill(root, h(".card.patient-card", top, tabs), body);
  every(2000, signal, () =>
    view.refresh().catch((error) => {
      if (statusOf(error) !== 404 || signal.aborted) throw error;
      toast("That patient is no longer in your care.");
      location.hash = "#/";
    }),
  );
  await must(TABS.find(([name]) => name === chosen))[2](body, view);
}
