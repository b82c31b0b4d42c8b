// How times, figures and the API's codes are worded. Times are in the browser's time zone.

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const two = (/** @type {number} */ value) => String(value).padStart(2, "0");
const dayFormat = new Intl.DateTimeFormat("en-GB", { weekday: "short", day: "numeric", month: "short" });
const dateFormat = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", year: "numeric" });

export const hourMinute = (/** @type {number} */ ms) => `${two(new Date(ms).getHours())}:${two(new Date(ms).getMinutes())}`;
export const clock = (/** @type {number} */ ms) => `${hourMinute(ms)}:${two(new Date(ms).getSeconds())}`;
export const day = (/** @type {number} */ ms) => dayFormat.format(ms);
export const date = (/** @type {number} */ ms) => dateFormat.format(ms);
export const dateTime = (/** @type {number} */ ms) => `${date(ms)}, ${clock(ms)}`;
export const timeZone = () => Intl.DateTimeFormat().resolvedOptions().timeZone;
export const count = (/** @type {number} */ value) => value.toLocaleString("en-GB");

/** The time alone if it is today. */
export const when = (/** @type {number} */ ms, time = clock) => (date(ms) === date(Date.now()) ? time(ms) : `${day(ms)}, ${time(ms)}`);

/**
 * The value of an <input type="datetime-local">.
 * @param {number} ms
 */
export function inputValue(ms) {
  const local = new Date(ms);
  return `${local.getFullYear()}-${two(local.getMonth() + 1)}-${two(local.getDate())}T${clock(ms)}`;
}

/**
 * Round down to a multiple of `step` on the local clock.
 * @param {number} ms @param {number} step
 */
export function floorLocal(ms, step) {
  const offset = new Date(ms).getTimezoneOffset() * MINUTE;
  return Math.floor((ms - offset) / step) * step + offset;
}

/** @param {number} ms */
export function duration(ms) {
  if (ms < 999.5) return `${Math.round(ms)} ms`;
  if (ms < 9950) return `${(ms / SECOND).toFixed(1)} s`;
  const seconds = Math.round(ms / SECOND);
  if (seconds < 120) return `${seconds} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  if (minutes >= 48 * 60) return `${Math.round(minutes / 1440)} days`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

export const sentence = (/** @type {string} */ text) => text[0].toUpperCase() + text.slice(1);
export const percent = (/** @type {number | null} */ value) => (value == null ? "–" : `${value.toFixed(1)}%`);
export const rounded = (/** @type {number | null} */ value) => (value == null ? "–" : String(Math.round(value)));
export const qualityName = (/** @type {number} */ prdn) => (prdn ? `PRDN ≤ ${prdn}%` : "Lossless");
export const boundName = (/** @type {Api.Score} */ window) => (window.bound_uv == null ? "no sample bound" : `within ${window.bound_uv} µV`);
export const trustOf = (/** @type {Api.Score} */ window) => (window.flagged ? "flagged" : window.exact ? "exact" : "estimated");

/** @type {Record<Api.Patient["state"], [name: string, tone: string]>} */
export const STATES = {
  live: ["Live", "ok"],
  training: ["Training", "info"],
  "lead-off": ["Lead-off", "technical"],
  offline: ["Offline", "technical"],
  unwatched: ["Not watched: server fault", "danger"],
  waiting: ["Waiting for the node", "plain"],
  ended: ["Not monitored", "plain"],
};

/** @type {Record<Api.Notice["kind"], [name: string, tone: string]>} */
export const NOTICES = {
  vf: ["Ventricular fibrillation", "danger"],
  vt: ["Ventricular tachycardia", "danger"],
  svt: ["Supraventricular tachycardia", "warn"],
  af: ["Atrial fibrillation", "warn"],
  pause: ["Pause", "danger"],
  "no-beats": ["No recognisable beats", "danger"],
  "rate-high": ["High rate", "danger"],
  "rate-low": ["Low rate", "danger"],
  unreadable: ["Unreadable signal", "warn"],
  "lead-off": ["Lead-off", "warn"],
  silent: ["Node silent", "warn"],
};
