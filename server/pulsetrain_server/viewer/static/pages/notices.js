import { refreshAlarms } from "../alarm-bar.js";
import { AGAIN, acknowledgedBy, episodeDetail, lateness, noticeCourse, noticeDetail, noticeName, presentPriority, stripAddress } from "../alarm-words.js";
import { api, statusOf } from "../api.js";
import { every, fill, h, refill, toast } from "../dom.js";
import { count, sentence, when } from "../format.js";
import { ask, card, field, pageHead, pager, segments, table, tell } from "../forms.js";
import { prioritySign } from "../status.js";

/** @import { Visit } from "../app.js" */

/** @param {Api.Notice} notice */
async function acknowledge(notice) {
  const lasting = notice.holding === "red" ? "It sounds again in two minutes unless it is seen to end." : notice.holding && "It stays on the ward until it is seen to end.";
  await ask({
    title: `Acknowledge: ${noticeName(notice)}`,
    action: "Acknowledge",
    content: [
      h("p", `${notice.patient_name}, ${when(notice.start_ms)}, ${noticeDetail(notice)}. `, lasting),
      field("Note", h("textarea", { name: "note", rows: 3, maxlength: 4000 }), "Optional. It is kept with your name."),
    ],
    submit: ({ note }) => api("POST", `/notices/${notice.id}/acknowledge`, { body: { note, sounded_ms: notice.sounded_ms } }),
  });
  refreshAlarms();
}

/** @param {Api.Notice} notice */
async function showEpisodes(notice) {
  const { episodes } = await api("GET", `/notices/${notice.id}`);
  const rows = episodes.map((episode) => [
    when(episode.start_ms),
    [sentence(episodeDetail(notice.kind, episode)), episode.start_ms === notice.worst.start_ms && h("strong", " (the worst)")],
    h("a", { href: stripAddress(notice, episode) }, "View strip"),
  ]);
  await tell(`${noticeName(notice)}: ${notice.patient_name}`, table(["Began", "Detail", ""], rows, "It has no episodes now."));
}

/** @param {Api.Notice} notice */
function acknowledgements({ acknowledged_ms, acknowledged_by, note, again, earlier }) {
  const all = acknowledged_ms && acknowledged_by ? [...earlier, { acknowledged_ms, acknowledged_by, note }] : earlier;
  const shown = all.filter((said) => said.note || said === all.at(-1));
  return [
    shown.map((said) => h("div", acknowledgedBy(said), said.note && h("p.muted.note", said.note))),
    !acknowledged_ms && (again && earlier.length ? h("strong", `${AGAIN[again]} after that`) : h("span.muted", "Not acknowledged")),
  ];
}

/**
 * A list that keeps itself current. `filter` returns the API's query.
 * @param {{signal: AbortSignal, size: number, filter: () => Api.Query<"GET", "/notices">, withPatient?: boolean}} options
 */
export function noticeList({ signal, size, filter, withPatient }) {
  const element = h(".stack.notices");
  let offset = 0;
  let asked = 0;
  /** @param {Api.Notice} notice */
  const row = (notice) => {
    const priority = presentPriority(notice);
    const key = (/** @type {string} */ name) => ({ "data-key": `${name} ${notice.id}` });
    return [
      h(priority ? `span.chip.alarm.${priority}${notice.acknowledged_ms ? "" : ".open"}` : "span.chip", prioritySign(priority ?? notice.priority), noticeName(notice)),
      ...(withPatient ? [h("a", { href: `#/patients/${notice.patient_id}`, ...key("patient") }, notice.patient_name)] : []),
      when(notice.start_ms),
      [sentence(noticeDetail(notice)), !notice.withdrawn && h(notice.course === "ended" ? "p.muted" : "p.holds", sentence([noticeCourse(notice), lateness(notice)].filter(Boolean).join(" · ")))],
      acknowledgements(notice),
      [
        notice.count > 1 && h("button.quiet", { onclick: () => showEpisodes(notice), ...key("all") }, `All ${count(notice.count)}`),
        h("a.button.quiet", { href: stripAddress(notice), ...key("strip") }, "View strip"),
        !notice.acknowledged_ms && h("button.quiet", { onclick: () => acknowledge(notice).then(() => refresh()), ...key("acknowledge") }, "Acknowledge"),
      ],
    ];
  };
  async function refresh(to = offset) {
    offset = to;
    const [query, turn] = [filter(), ++asked];
    const page = await api("GET", "/notices", { query: { order: "urgent", ...query, offset, limit: size } });
    if (turn !== asked) return;
    const headings = ["Notice", ...(withPatient ? ["Patient"] : []), "Began", "Detail", "Acknowledged", ""];
    // A condition that goes on changes the list at each poll, and the keyboard must not lose its place.
    const focused = element.contains(document.activeElement) && document.activeElement?.getAttribute("data-key");
    refill(element, [page, page.items.map(noticeCourse), offset, query], () => [
      table(headings, page.items.map(row), query.active ? "None is open or going on." : "No notices."),
      pager({ offset, size, total: page.total }, refresh),
    ]);
    const same = focused && element.querySelector(`[data-key="${focused}"]`);
    if (same instanceof HTMLElement) same.focus({ preventScroll: true });
  }
  every(3000, signal, refresh);
  return { element, refresh };
}

/** Loose electrodes and lost links are many, and those that are over need no look at a strip. */
async function acknowledgeEnded() {
  const { items } = await api("GET", "/notices", { query: { open: true, technical: true, limit: 200 } });
  const over = items.filter(({ course, withdrawn }) => course === "ended" && !withdrawn);
  const answers = await Promise.allSettled(over.map(({ id, sounded_ms }) => api("POST", `/notices/${id}/acknowledge`, { body: { sounded_ms } })));
  toast(`${count(answers.filter(({ status }) => status === "fulfilled").length)} acknowledged.`);
  refreshAlarms();
}

/** @param {Visit} visit */
export function noticesPage({ root, signal }) {
  let active = true;
  const [patients, technical] = [false, true].map((technical) =>
    noticeList({ signal, size: 50, withPatient: true, filter: () => (active ? { technical, active } : { technical, order: "newest" }) }),
  );
  const choice = segments("Which notices", [[true, "Open or going on"], [false, "All"]], active, (value) => {
    active = value;
    for (const list of [patients, technical]) list.refresh(0);
  });
  root.classList.add("narrow", "roomy");
  fill(
    root,
    pageHead("Notices", choice),
    card("Patient alarms", null, patients.element),
    card("Technical alarms", h("button.quiet", { onclick: () => acknowledgeEnded().then(() => technical.refresh(0)) }, "Acknowledge those that ended"), technical.element),
    h("small", "Notices are aids, not diagnoses. Read the strip before acting."),
  );
}

/**
 * Where the link in a message leads: on to the strip of the worst episode.
 * @param {Visit} visit
 */
export async function noticeLink({ parts: [id], signal }) {
  const notice = await api("GET", `/notices/${Number(id)}`).catch((error) => {
    if (statusOf(error) !== 404) throw error;
    toast("That alarm has become part of another, or its patient is not in your care.");
  });
  if (!signal.aborted) location.replace(notice ? stripAddress(notice) : "#/notices");
}
