// Reviewing on the strip: from episode to episode, a beat's label, verdicts and bookmarks.

import { api, isTransient } from "../../api.js";
import { every, h, icon, refill, toast } from "../../dom.js";
import { EPISODES, LABELS, byGravity, findingDetail } from "../../ecg/findings.js";
import { overlapping } from "../../ecg/tape.js";
import { MINUTE, clock, dateTime } from "../../format.js";
import { ask, field } from "../../forms.js";
import { askLabel, keepingFocus, verdictButtons, verdictChip } from "./corrections.js";

/** @import { Strip } from "./strip.js" */

const REFRESH_MS = 4000;
const MARKS_AHEAD_MS = 10 * MINUTE;

export class StripReview {
  /** @type {{episodeMs: number, stripMs: number} | null} */
  #visited = null;
  #walk = Promise.resolve();
  #marksAround = -Infinity;
  #beat = h("output.num");
  #list = h("ul.on-paper", { "aria-label": "On the paper" });

  /** @param {Strip} strip */
  constructor(strip) {
    this.strip = strip;
    this.id = strip.view.id;
    /** @param {string} what @param {(direction: number) => unknown} step */
    const stepper = (what, step) =>
      h(
        ".segments",
        h("button", { onclick: () => step(-1), "aria-label": `Previous ${what.toLowerCase()}` }, icon("back")),
        h("button", { onclick: () => step(1), "aria-label": `Next ${what.toLowerCase()}` }, what, icon("forward")),
      );
    this.relabelButton = h("button", { onclick: () => this.relabel() }, "Relabel");
    const tools = h(
      ".toolbar",
      stepper("Episode", (direction) => this.toEpisode(direction)),
      stepper("Beat", (direction) => this.toBeat(direction)),
      this.relabelButton,
      h("button", { onclick: () => this.bookmark() }, "Bookmark"),
      this.#beat,
    );
    this.element = h(".strip-review", tools, this.#list);
  }

  /** A label settles some seconds after its beat, and another clinician may correct it. */
  follow() {
    every(REFRESH_MS, this.strip.view.signal, () => this.strip.paper.spanMs && this.strip.tape.lastMs !== null && this.#refresh());
  }

  #refresh() {
    const { tape, startMs, paper } = this.strip;
    return Promise.all([tape.refresh(startMs - 2000, startMs + paper.spanMs + 2000), this.#loadMarks()]);
  }

  #loadMarks() {
    this.#marksAround = this.strip.middleMs;
    return this.strip.tape.loadMarks(this.#marksAround - 2 * MARKS_AHEAD_MS, this.#marksAround + 2 * MARKS_AHEAD_MS);
  }

  #corrected = () => {
    this.strip.tape.expire();
    return this.#loadMarks();
  };

  /** Presses are taken in turn, so that a quick one does not start from the same place. @param {number} direction */
  toEpisode(direction) {
    const step = async () => {
      const { strip } = this;
      const ms = this.#visited?.stripMs === strip.startMs ? this.#visited.episodeMs : strip.middleMs;
      const query = { ms: Math.max(Math.round(ms), 0), direction: direction > 0 ? "next" : "previous" };
      const episode = await api("GET", `/patients/${this.id}/episodes/neighbour`, { query });
      if (!episode) return toast(`The analysis found no ${direction > 0 ? "later" : "earlier"} episode.`);
      const { spanMs } = strip.paper;
      strip.calipers.legs = null;
      strip.goTo(episode.start_ms - Math.max((spanMs - (episode.end_ms - episode.start_ms)) / 2, spanMs / 5));
      this.#visited = { episodeMs: episode.start_ms, stripMs: strip.startMs };
    };
    this.#walk = this.#walk.then(step).catch(reportError);
  }

  /** @param {number} direction */
  toBeat(direction) {
    const { tape, middleMs } = this.strip;
    const from = this.selected() ?? middleMs;
    this.select(direction > 0 ? tape.beats.find((ms) => ms > from + 1) : tape.beats.findLast((ms) => ms < from - 1));
  }

  /** @param {number | undefined} ms */
  select(ms) {
    if (ms === undefined) return;
    const { strip } = this;
    const shown = ms > strip.startMs + 200 && ms < strip.startMs + strip.paper.spanMs - 200;
    strip.paper.selectedMs = ms;
    strip.goTo(shown ? strip.startMs : ms - strip.paper.spanMs / 2);
  }

  /** One that has left the paper cannot be relabelled unseen. */
  selected() {
    const { paper, startMs, tape } = this.strip;
    return tape.beats.find((ms) => paper.isSelected(ms) && ms >= startMs && ms <= startMs + paper.spanMs);
  }

  async relabel() {
    const ms = this.selected();
    if (ms === undefined) return toast("Choose a beat first.");
    const send = (/** @type {Api.Label} */ label) => api("POST", `/patients/${this.id}/corrections/beat`, { body: { ms, label } });
    if (await askLabel("Relabel this beat", `The beat of ${dateTime(ms)}.`, this.strip.tape.labelOf(ms).label, send)) await this.#corrected();
  }

  async bookmark() {
    const { strip } = this;
    if (strip.tape.lastMs === null) return;
    strip.goTo(strip.startMs);
    const ms = Math.min(Math.ceil(this.selected() ?? strip.middleMs), Math.floor(strip.tape.lastMs) - 1);
    const made = await ask({
      title: `Bookmark ${dateTime(ms)}`,
      action: "Save",
      content: field("Note", h("textarea", { name: "note", rows: 3, maxlength: 4000 }), "It is printed in the report, with its strip."),
      submit: ({ note }) => api("POST", `/patients/${this.id}/bookmarks`, { body: { ms, note } }),
    });
    if (made) await this.#loadMarks();
  }

  /** Says in words what the paper shows. */
  describe() {
    const { tape, startMs, paper, middleMs } = this.strip;
    if (Math.abs(middleMs - this.#marksAround) > MARKS_AHEAD_MS) this.#loadMarks().catch((error) => isTransient(error) || reportError(error));
    const [ms, endMs] = [this.selected(), startMs + paper.spanMs];
    this.relabelButton.disabled = ms === undefined;
    refill(this.#beat, ms ? { at: clock(ms), ...tape.labelOf(ms) } : null, (beat) => beat && `${LABELS[beat.label][1]} beat at ${beat.at}${beat.corrected ? ", by a clinician" : ""}`);
    const shown = {
      episodes: overlapping(tape.episodes, startMs, endMs).sort(byGravity),
      symptoms: tape.marks.symptoms_ms.filter((at) => at >= startMs && at <= endMs),
      bookmarks: tape.marks.bookmarks.filter((each) => each.ms >= startMs && each.ms <= endMs),
    };
    keepingFocus(this.#list, () =>
      refill(this.#list, shown, ({ episodes, symptoms, bookmarks }) => [
        episodes.map((episode) => h("li", h("strong", EPISODES[episode.kind][0]), `from ${clock(episode.start_ms)}, ${findingDetail(episode)}`, verdictChip(episode), verdictButtons(this.id, episode, this.#corrected))),
        symptoms.map((at) => h("li", h("strong", "Symptom"), `the wearer pressed the button at ${clock(at)}`)),
        bookmarks.map((each) => h("li", h("strong", "Bookmark"), h("span.bookmark-note", each.note), h("span.muted", `${each.account}, at ${clock(each.ms)}`))),
      ]),
    );
  }
}
