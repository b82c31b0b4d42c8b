// The whole study: its figures, its episodes with the worst first, beats by shape, and what people have added.

import { noticeMoment } from "../../alarm-words.js";
import { api } from "../../api.js";
import { fill, h, toast } from "../../dom.js";
import { EPISODES, LABELS, findingDetail } from "../../ecg/findings.js";
import { count, dateTime, duration, rounded, sentence, when } from "../../format.js";
import { ask, card, pager, select, table } from "../../forms.js";
import { keepingFocus, verdictButtons, verdictChip } from "./corrections.js";
import { groupList } from "./groups.js";

/** @import { View } from "../patient.js" */

const PAGE = 10;

/** @param {number | null} percent */
const share = (percent) => (percent === null ? "not known" : percent > 0 && percent < 0.1 ? "under 0.1%" : `${percent.toFixed(1)}%`);

/** @param {Api.EpisodePage} page @param {Api.PatientDetail} patient */
function figures({ summary, waiting_s }, { first_ms, last_ms, birth_date, sex, indication }) {
  const { analysable_s, beats, rate_min, rate_max, longest_pause } = summary;
  const ectopic = (/** @type {"V" | "S"} */ label, /** @type {number | null} */ burden) => [`${label} beats`, burden === null ? "–" : count(beats[label]), share(burden)];
  const rows = [
    ["Analysable", analysable_s ? duration(1000 * analysable_s) : "None", `of ${duration((last_ms ?? 0) - (first_ms ?? 0))}`],
    ["Mean rate", `${rounded(summary.rate_mean)} bpm`, `${rounded(rate_min?.value ?? null)} to ${rounded(rate_max?.value ?? null)}`],
    ["AF burden", share(analysable_s < 30 ? null : summary.af_burden_percent), summary.af_s ? duration(1000 * summary.af_s) : ""],
    ectopic("V", summary.v_burden_percent),
    ectopic("S", summary.s_burden_percent),
    ["Longest pause", longest_pause ? duration(1000 * longest_pause.value) : analysable_s ? "None found" : "–", ""],
  ];
  const person = [birth_date && `Born ${birth_date}`, sex && sentence(sex), indication && `Indication: ${indication}`].filter(Boolean);
  return [
    person.length > 0 && h("p", person.join(" · ")),
    h("dl.study-figures.num", rows.map(([name, value, more]) => h("div", h("dt", name), h("dd", h("strong", value), ` ${more}`)))),
    waiting_s >= 1 && h("p.banner.warn", `${duration(1000 * waiting_s)} of ECG has not been analysed yet, and is in none of this.`),
    h("small", `Not looked for: ${summary.not_looked_for.join("; ")}.`),
  ];
}

/** @param {Api.Correction} correction */
function correctionWords({ found, verdict, beats }) {
  if (!beats) return `${EPISODES[/** @type {Api.Episode["kind"]} */ (found)][0]} ${verdict}`;
  const [from, to] = [found, verdict].map((label) => LABELS[/** @type {Api.Label} */ (label)][1].toLowerCase());
  return `${count(beats)} ${beats > 1 ? "beats" : "beat"} from ${from} to ${to}`;
}

/** @param {HTMLElement} root @param {View} view */
export function reviewTab(root, view) {
  const { id } = view;
  if (view.patient.last_ms === null) return fill(root, h("p.card.empty", "No signal has been stored yet."));
  const [study, episodes, marks, corrections] = [".stack", ".review-list", ".review-list", ".review-list"].map((selector) => h(selector, h("p.empty", "Loading…")));
  const kinds = select({ "aria-label": "Kind of episode", onchange: () => showEpisodes(0) }, [["", "All kinds"], ...Object.entries(EPISODES).map(([kind, [name]]) => /** @type {[string, string]} */ ([kind, name]))]);
  const unreviewed = h("input", { type: "checkbox", onchange: () => showEpisodes(0) });
  const groups = groupList(id, () => Promise.all([showEpisodes(), showCorrections(0)]));
  const onStrip = (/** @type {number} */ ms, shown = ms) => h("a.num", { href: `#/patients/${id}?t=${Math.round(ms)}` }, when(shown));
  let [offset, turn] = [0, 0];
  const changed = () => Promise.all([showEpisodes(), showCorrections(0), groups.show()]);

  async function showEpisodes(from = offset) {
    const mine = ++turn;
    const page = await api("GET", `/patients/${id}/episodes`, { query: { kind: kinds.value, unreviewed: unreviewed.checked, offset: from, limit: PAGE } });
    if (mine !== turn) return;
    offset = from;
    fill(study, figures(page, view.patient));
    for (const option of [...kinds.options].slice(1)) option.text = `${EPISODES[/** @type {Api.Episode["kind"]} */ (option.value)][0]} (${count(page.summary.episodes[option.value] ?? 0)})`;
    const rows = page.items.map((episode) => [
      h(episode.verdict === "dismissed" ? "s" : "strong", EPISODES[episode.kind][0]),
      onStrip(noticeMoment(episode), episode.start_ms),
      sentence(findingDetail(episode)),
      [verdictChip(episode), verdictButtons(id, episode, changed)],
    ]);
    const { analysable_s } = page.summary;
    const none = !analysable_s ? "Nothing could be analysed." : `None ${unreviewed.checked ? "waits for review" : "was found"} in ${duration(1000 * analysable_s)} of analysable ECG. That does not make it normal.`;
    keepingFocus(episodes, () => fill(episodes, table(["Episode", "Began", "Detail", ""], rows, none), pager({ offset, size: PAGE, total: page.total }, showEpisodes)));
  }

  /** @param {Api.Bookmark} bookmark */
  async function remove(bookmark) {
    const submit = () => api("DELETE", `/patients/${id}/bookmarks/${bookmark.id}`);
    await ask({ title: "Remove this bookmark?", action: "Remove", danger: true, content: h("p.bookmark-note", bookmark.note), submit });
    await showMarks(0);
  }

  /** @param {number} from */
  async function showMarks(from) {
    const { symptoms_ms, bookmarks } = await api("GET", `/patients/${id}/marks`);
    const all = [...symptoms_ms.map((ms) => ({ ms, bookmark: null })), ...bookmarks.map((bookmark) => ({ ms: bookmark.ms, bookmark }))].sort((a, b) => a.ms - b.ms);
    const rows = all.slice(from, from + PAGE).map(({ ms, bookmark }) => [
      h("strong", bookmark ? "Bookmark" : "Symptom"),
      onStrip(ms),
      bookmark ? [h("span.bookmark-note", bookmark.note), h("span.muted", ` ${bookmark.account}`)] : "The wearer pressed the button",
      bookmark && h("button.quiet.danger", { onclick: () => remove(bookmark), "aria-label": `Remove the bookmark of ${dateTime(ms)}` }, "Remove"),
    ]);
    const none = "No press of the node’s button was received, and nothing is bookmarked.";
    keepingFocus(marks, () => fill(marks, table(["Mark", "At", "Note", ""], rows, none), pager({ offset: from, size: PAGE, total: all.length }, showMarks)));
  }

  /** @param {Api.Correction} correction */
  async function undo(correction) {
    await api("DELETE", `/patients/${id}/corrections/${correction.id}`);
    toast("Undone.");
    await changed();
  }

  /** @param {number} from */
  async function showCorrections(from) {
    const { items, total } = await api("GET", `/patients/${id}/corrections`, { query: { offset: from, limit: PAGE } });
    const rows = items.map((each) => [
      correctionWords(each),
      onStrip(each.start_ms),
      `${each.account}, ${when(each.made_ms)}`,
      h("button.quiet", { onclick: () => undo(each), "aria-label": `Undo: ${correctionWords(each)}` }, "Undo"),
    ]);
    const none = "None: every label and episode is automatic.";
    keepingFocus(corrections, () => fill(corrections, table(["Correction", "From", "By", ""], rows, none), pager({ offset: from, size: PAGE, total }, showCorrections)));
  }

  fill(
    root,
    card("Study", h("button.quiet", { onclick: () => Promise.all([changed(), showMarks(0)]) }, "Refresh"), study),
    card("Episodes, the worst first", [h("label.check", unreviewed, "Not yet reviewed"), kinds], episodes),
    card("Beats by shape", groups.choice, groups.element),
    h(".columns", card("Symptoms and bookmarks", null, marks), card("Corrections", null, corrections)),
  );
  return Promise.all([changed(), showMarks(0)]);
}
