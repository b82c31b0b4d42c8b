// How a notice is worded: what it is, its worst figure, and whether it goes on.

import { connection } from "./connection.js";
import { MINUTE, NOTICES, count, duration, when } from "./format.js";

const ASYSTOLE_S = 10;

/** Each has a sign as well as a colour. @type {Record<Api.Notice["priority"], {sign: string, name: string}>} */
export const PRIORITIES = {
  red: { sign: "!!!", name: "Red" },
  yellow: { sign: "!!", name: "Yellow" },
  technical: { sign: "!", name: "Technical" },
};
export const AGAIN = { worse: "It got worse", repeat: "It came back", holds: "It still holds" };

/** The priority that it has now: none once it is both acknowledged and over. @param {Api.Notice} notice */
export const presentPriority = ({ acknowledged_ms, priority, holding }) => (acknowledged_ms ? holding : priority);

/** @param {Api.Notice} notice */
export const noticeName = ({ kind, value }) => (kind === "pause" && (value ?? 0) >= ASYSTOLE_S ? "Asystole" : NOTICES[kind][0]);

/**
 * One episode. A rate's figure is its extreme, and is never said to have lasted the whole time.
 * @param {Api.Notice["kind"]} kind @param {Api.Notice["worst"]} episode
 */
export function episodeDetail(kind, { value, beats, start_ms, end_ms }) {
  if (value === null) return "still silent";
  const [bpm, length] = [`${Math.round(value)} bpm`, duration(end_ms - start_ms)];
  if (kind === "rate-high" || kind === "rate-low") return `${kind === "rate-high" ? "peak" : "lowest"} ${bpm}, in an episode of ${length}`;
  return kind === "vt" || kind === "svt" ? `${count(beats)} beats in ${length}, mean ${bpm}` : duration(value * 1000);
}

/** @param {Api.Notice} notice */
export function noticeDetail(notice) {
  const worst = episodeDetail(notice.kind, notice.worst);
  if (notice.withdrawn) return `withdrawn: signal that came later did not bear it out (was ${worst})`;
  if (notice.count === 1) return worst;
  return `${count(notice.count)} times in ${duration(notice.end_ms - notice.start_ms)}; ${notice.value === null ? "" : "the worst: "}${worst}`;
}

/** Coarse, so that a page need not be redrawn each second. @param {number} ms */
function age(ms) {
  const elapsed = connection.now() - ms;
  return elapsed < MINUTE ? "<1 min" : duration(Math.floor(elapsed / MINUTE) * MINUTE).replace(/^60 s$/, "1 min");
}

/** @param {Api.Notice} notice */
export function noticeCourse({ course, withdrawn, latest_ms, end_ms }) {
  if (withdrawn) return "withdrawn";
  if (course === "ongoing") return `going on for ${age(latest_ms)}`;
  return course === "unknown" ? `not seen to end, ${age(end_ms)} ago` : `ended ${age(end_ms)} ago`;
}

/** @param {Api.Notice} notice */
export const lateness = ({ late_ms }) => late_ms !== null && `arrived ${duration(late_ms)} late`;

/**
 * Where the strip should be centred: on a short episode, or on the start of a long one. Of a notice, its worst.
 * @param {Api.Notice | Api.Notice["worst"]} subject
 */
export function noticeMoment(subject) {
  const { start_ms, end_ms } = "worst" in subject ? subject.worst : subject;
  return Math.round(Math.min((start_ms + end_ms) / 2, start_ms + 2500));
}

/** @param {Api.Notice} notice @param {Api.Notice["worst"]} episode */
export const stripAddress = (notice, episode = notice.worst) => `/#/patients/${notice.patient_id}?t=${noticeMoment(episode)}`;

/** @param {Api.Notice["earlier"][number]} said */
export const acknowledgedBy = ({ acknowledged_by, acknowledged_ms }) => `${acknowledged_by}, ${when(acknowledged_ms)}`;
