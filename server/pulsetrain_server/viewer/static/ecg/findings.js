// How beat labels and episodes are worded.

import { episodeDetail } from "../alarm-words.js";
import { NOTICES, count, duration } from "../format.js";

/** @type {Record<Api.Label, [letter: string, name: string]>} */
export const LABELS = {
  N: ["N", "Normal"],
  S: ["S", "Supraventricular"],
  V: ["V", "Ventricular"],
  paced: ["P", "Paced"],
  unknown: ["?", "Unclassified"],
};

/** The gravest first. @type {Record<Api.Episode["kind"], [name: string, tone: string]>} */
export const EPISODES = {
  vf: NOTICES.vf,
  vt: NOTICES.vt,
  pause: NOTICES.pause,
  no_beats: NOTICES["no-beats"],
  rate_low: NOTICES["rate-low"],
  rate_high: NOTICES["rate-high"],
  af: NOTICES.af,
  svt: NOTICES.svt,
  bigeminy: ["Ventricular bigeminy", "plain"],
  couplet: ["Ventricular couplet", "plain"],
  unreadable: [NOTICES.unreadable[0], "plain"],
};

/** @param {Api.Episode} a @param {Api.Episode} b */
export const byGravity = (a, b) => Object.keys(EPISODES).indexOf(a.kind) - Object.keys(EPISODES).indexOf(b.kind);

/** @param {Api.Episode} episode */
export function findingDetail(episode) {
  const { kind, beats, start_ms, end_ms } = episode;
  if (kind === "couplet") return `2 beats, ${duration(end_ms - start_ms)} apart`;
  if (kind === "bigeminy") return `${count(beats)} V beats in ${duration(end_ms - start_ms)}`;
  return episodeDetail(/** @type {Api.Notice["kind"]} */ (kind.replace("_", "-")), episode);
}
