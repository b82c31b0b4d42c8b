// Trends over hours or days, above a full-disclosure page.

import { clamp, every, fill, h, icon, onResize } from "../../dom.js";
import { Lines } from "../../ecg/lines.js";
import { Tape } from "../../ecg/tape.js";
import { Trend, loadTrend } from "../../ecg/trend.js";
import { DAY, HOUR, MINUTE, day, floorLocal, hourMinute } from "../../format.js";
import { card, segments } from "../../forms.js";
import { prefer, preference } from "../../preferences.js";
import { exportDialog } from "./export.js";

/** @import { View } from "../patient.js" */

const ALL = 0;
const LONGEST_MS = 99 * DAY;
/** @type {[number, string][]} */
const RANGES = [[ALL, "All"], [HOUR, "1 h"], [6 * HOUR, "6 h"], [DAY, "24 h"], [3 * DAY, "3 days"], [7 * DAY, "7 days"]];
/** @type {[number, string][]} */
const PAGES = [[15, "15 min"], [30, "30 min"], [60, "60 min"]];
const RESOLUTION_MS = 60;

/** @param {string} what @param {(direction: number) => unknown} step */
function stepper(what, step) {
  /** @param {"back" | "forward"} name @param {string} word @param {number} direction */
  const button = (name, word, direction) => h("button", { "aria-label": `${word} ${what}`, onclick: () => step(direction) }, icon(name));
  return h(".segments", button("back", "Earlier", -1), button("forward", "Later", 1));
}

/** @param {HTMLElement} root @param {View} view */
export function historyTab(root, view) {
  const { id, signal } = view;
  if (view.patient.last_ms === null) return fill(root, h("p.card.empty", "No signal has been stored yet."));
  const firstMs = () => view.patient.first_ms ?? 0;
  const lastMs = () => view.patient.last_ms ?? 0;
  const within = (/** @type {number} */ ms) => clamp(ms, firstMs(), lastMs() - 1);
  let moment = within(view.moment ?? Infinity);
  let rangeMs = lastMs() - firstMs() > DAY ? DAY : ALL;
  let endMs = rangeMs === ALL || lastMs() - moment < rangeMs ? null : moment + rangeMs / 2; // null follows the newest signal
  let minutes = preference("pageMinutes");
  /** @type {{tape: Tape, startMs: number} | null} */
  let page = null;
  let [trendTurn, pageTurn] = [0, 0];
  const [trendTitle, pageTitle] = [h("span.muted.num"), h("span.muted.num")];

  async function showTrend() {
    const turn = ++trendTurn;
    const end = endMs ?? lastMs();
    const data = await loadTrend(id, rangeMs === ALL ? Math.max(firstMs(), end - LONGEST_MS) : end - rangeMs, end);
    if (turn !== trendTurn) return;
    trend.draw(data);
    trend.mark(moment);
    trendTitle.textContent = `${day(data.start_ms)}, ${hourMinute(data.start_ms)} to ${day(data.end_ms)}, ${hourMinute(data.end_ms)}`;
  }

  function drawPage() {
    if (!page || !lines.width) return;
    const { tape, startMs } = page;
    const first = Math.max(startMs, floorLocal(firstMs(), MINUTE));
    lines.draw(tape, first, Math.ceil((Math.min(startMs + minutes * MINUTE, tape.lastMs ?? 0) - first) / MINUTE));
    if (view.moment) lines.highlight(moment - 5000, moment + 5000);
    pageTitle.textContent = `${day(startMs)}, from ${hourMinute(first)} · a minute and ${lines.heightUv / 1000} mV a line`;
  }

  async function showPage() {
    const turn = ++pageTurn;
    const startMs = floorLocal(moment, minutes * MINUTE);
    const tape = await new Tape(id).load(startMs, startMs + minutes * MINUTE, RESOLUTION_MS);
    if (turn !== pageTurn) return;
    page = { tape, startMs };
    drawPage();
  }

  /** @param {number} ms */
  function choose(ms) {
    moment = within(ms);
    view.remember(moment);
    trend.mark(moment);
    return showPage();
  }

  /** @param {number} direction */
  function slide(direction) {
    if (rangeMs === ALL) return;
    const end = Math.max((endMs ?? lastMs()) + (direction * rangeMs) / 2, firstMs() + rangeMs / 2);
    endMs = end >= lastMs() ? null : end;
    return showTrend();
  }

  const trend = new Trend({ panels: { rate: 130, af: 28, ventricular: 36, supraventricular: 36 }, choose });
  const lines = new Lines({ lineHeight: 40, choose: (ms) => (location.hash = `#/patients/${id}?t=${Math.round(ms)}`) });
  const ranges = segments("Range", RANGES, rangeMs, (ms) => {
    rangeMs = ms;
    endMs = ms === ALL || moment + ms / 2 >= lastMs() ? null : moment + ms / 2;
    showTrend();
  });
  const pages = segments("Page length", PAGES, minutes, (value) => {
    minutes = value;
    prefer("pageMinutes", minutes);
    showPage();
  });
  const exportPage = () => {
    const startMs = page?.startMs ?? floorLocal(moment, minutes * MINUTE);
    return exportDialog(id, startMs, startMs + minutes * MINUTE - 999);
  };
  fill(
    root,
    card("Trends", [trendTitle, ranges, stepper("trend", slide)], trend.element, h("small", "Click a moment to see its page below. Dashes are the limits that held at the time. Grey marks signal that is missing or was not analysed, triangles notices, and crosses flagged windows.")),
    card(
      "Full disclosure",
      [pageTitle, pages, stepper("page", (direction) => choose(moment + direction * minutes * MINUTE)), h("button", { onclick: exportPage }, icon("download"), "Export")],
      lines.element,
      h("small", "Click a beat to open it on ECG paper."),
    ),
  );
  onResize(trend.element, signal, (width) => {
    trend.width = lines.width = width;
    trend.draw();
    drawPage();
  });
  every(30_000, signal, () => Promise.all([showTrend(), showPage()]));
}
