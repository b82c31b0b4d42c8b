// What is printed: the server's report on the study or a day of it, or a sheet of strips from any moment.

import { api, messageOf, statusOf } from "../../api.js";
import { fill, h, icon } from "../../dom.js";
import { Paper } from "../../ecg/paper.js";
import { Tape } from "../../ecg/tape.js";
import { extent } from "../../ecg/trace.js";
import { dateTime, inputValue, timeZone } from "../../format.js";
import { ask, field, segments } from "../../forms.js";
import { must } from "../../must.js";
import { preference } from "../../preferences.js";

/** @import { View } from "../patient.js" */
/** @typedef {(view: View, ms: number) => Promise<Dom.Child>} Maker */

const WIDTH_MM = 250; // fits across A4 and Letter in landscape
const HEIGHT_MM = 30;
const STRIPS = 3;

/** @type {Maker} */
async function stripSheet(view, ms) {
  const [speed, wanted] = [preference("speed"), preference("gain")];
  const papers = Array.from({ length: STRIPS }, () => new Paper());
  const layOut = (/** @type {number} */ gain) => papers.map((paper) => paper.layout({ width: WIDTH_MM, height: HEIGHT_MM, speed, gain }));
  layOut(wanted);
  const { spanMs } = papers[0];
  const startMs = Math.min(ms - (STRIPS * spanMs) / 2, (view.patient.last_ms ?? 0) - STRIPS * spanMs);
  const [tape, from, to] = [new Tape(view.id), startMs - 100, startMs + STRIPS * spanMs + 100];
  await Promise.all([tape.load(from, to), tape.loadMarks(from, to)]);
  // Paper cannot be scrolled, so the gain falls until the whole trace is on it.
  const { low, high } = extent(tape.runs) ?? { low: 0, high: 0 };
  let gain = wanted;
  while ((Math.max(high - low, 1000) * gain) / 1000 > HEIGHT_MM - 0.5) gain /= 2;
  layOut(gain);
  for (const [row, paper] of papers.entries()) paper.draw(tape, startMs + row * spanMs);
  const { name, reference, birth_date, lead, synthetic } = view.patient;
  const facts = [reference, birth_date && `Born ${birth_date}`, lead && `Lead ${lead}`, (synthetic || lead === "synthetic") && "SYNTHETIC SIGNAL"];
  const scale = [`${speed} mm/s · `, gain < wanted ? h("strong.lowered", `${gain} mm/mV: gain lowered to fit`) : `${gain} mm/mV`, ` · unfiltered · Times in ${timeZone()}`];
  return h(
    "article.sheet",
    h("header", h("div", h("h2", name), h("p", facts.filter(Boolean).join(" · "))), h("div", h("h2", `ECG from ${dateTime(startMs)}`), h("p", scale))),
    papers.map((paper) => paper.element),
    h("footer", `Reconstruction from compressed measurements. Labels marked * are a clinician’s. Not a certified medical device. Print at 100%. Made by ${view.user.name}, ${dateTime(Date.now())}.`),
  );
}

/**
 * The one place where the viewer parses markup. The server has escaped all text in it, and a parsed script never runs.
 * @param {View} view @param {{start_ms?: number, end_ms?: number}} range
 */
async function holterReport(view, range) {
  try {
    const response = await api("GET", `/patients/${view.id}/report`, { query: { ...range, zone: timeZone() }, raw: true });
    return must(new DOMParser().parseFromString(await response.text(), "text/html").querySelector(".report"));
  } catch (error) {
    return h(statusOf(error) === 404 ? "p.card.empty" : "p.banner.danger", messageOf(error));
  }
}

/** @type {Maker} */
const wholeStudy = (view) => holterReport(view, {});

/** @type {Maker} */
function oneDay(view, ms) {
  const [start_ms, end_ms] = [0, 24].map((hour) => Math.max(new Date(ms).setHours(hour, 0, 0, 0), 0));
  return holterReport(view, { start_ms, end_ms });
}

/** @param {number} id */
async function conclude(id) {
  const present = await api("GET", `/patients/${id}/conclusion`);
  return ask({
    title: "Conclusion",
    action: "Save",
    content: field("On the whole study", h("textarea", { name: "text", rows: 8, maxlength: 4000 }, present?.text), "It is printed with your name and the time."),
    submit: ({ text }) => api("PUT", `/patients/${id}/conclusion`, { body: { text, replaces: present?.id } }),
  });
}

/** @param {HTMLElement} root @param {View} view */
export function reportTab(root, view) {
  if (view.patient.last_ms === null) return fill(root, h("p.card.empty", "No signal has been stored yet."));
  let [make, turn] = [wholeStudy, 0];
  const sheets = h(".sheets.scrolls", { tabindex: 0, role: "region", "aria-label": "Report" });
  const moment = h("input", { type: "datetime-local", step: 1, "aria-label": "Moment", value: inputValue(view.moment ?? view.patient.last_ms) });
  const print = h("button.primary", { onclick: () => window.print() }, icon("print"), "Print");
  async function show(chosen = make) {
    make = chosen;
    const mine = ++turn;
    [moment.hidden, print.disabled] = [make === wholeStudy, true];
    fill(sheets, h("p.card.empty", moment.value || moment.hidden ? "Making the report…" : "Choose a moment."));
    const made = (moment.value || moment.hidden) && (await make(view, new Date(moment.value).getTime()));
    if (!made || mine !== turn) return;
    fill(sheets, made);
    print.disabled = false;
  }
  moment.addEventListener("change", () => show());
  const kinds = segments("Report", [[wholeStudy, "Whole study"], [oneDay, "One day"], [stripSheet, "Strips"]], make, show);
  const write = h("button", { onclick: async () => (await conclude(view.id)) && show() }, "Write conclusion");
  fill(root, h(".card.toolbar.unprinted", kinds, moment, h("small.push", "A4 or Letter, landscape, at 100%"), write, print), sheets);
  return show();
}
