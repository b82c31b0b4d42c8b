// What every page says of alarms: the bar, the tab's title and the sound.

import { PRIORITIES, lateness, noticeCourse, noticeName, presentPriority, stripAddress } from "./alarm-words.js";
import { api, isTransient } from "./api.js";
import { connection } from "./connection.js";
import { h, refill } from "./dom.js";
import { MINUTE, SECOND, count, when } from "./format.js";
import { must } from "./must.js";
import { Sound } from "./sound.js";
import { prioritySign } from "./status.js";

const LOST_SOUNDS_AFTER_MS = 20 * SECOND;
const FAULT_SILENCE_MS = 10 * MINUTE;
const TIME_TO_READ_MS = 1000;
const TITLE_PREFIX = /^\[.*?\] /;
const ORDER = /** @type {Api.Notice["priority"][]} */ (Object.keys(PRIORITIES));

const [foremost, action, tally, speaker] = [h(".foremost"), h(".action"), h(".tally"), h("span")];
const announcement = h(".unseen", { role: "alert" });
const bar = h(".alarm-bar", foremost, action, tally, speaker, announcement);
const fault = h(".fault-banner", { role: "alert", hidden: true });
export const alarmBar = h("section", { "aria-label": "Alarms" }, bar, fault);
export const badge = h("span.badge", { hidden: true });

/** @type {Api.Alarms | null} */
let alarms = null;
/** @type {Sound} */
let sound;
let isAdmin = false;
let faultSilencedUntil = 0;
let asked = 0;
let printing = false;

export async function refreshAlarms() {
  const turn = ++asked;
  try {
    const answer = await api("GET", "/alarms");
    if (turn === asked) alarms = answer;
    connection.setClock(answer.now_ms);
    connection.report("alarms", true);
  } catch (error) {
    connection.report("alarms", false); // whatever the cause, the bar is no longer to be believed
    if (!isTransient(error)) reportError(error);
  }
  show();
}

const isCutOff = () => connection.lostAt !== null && Date.now() > connection.lostAt + LOST_SOUNDS_AFTER_MS;
const faultSounds = () => Boolean(alarms?.unwatched || alarms?.held?.red || isCutOff()) && Date.now() > faultSilencedUntil;

function showTitle() {
  const priority = alarms?.foremost && presentPriority(alarms.foremost);
  const number = priority && must(alarms).open[priority] + must(alarms).silenced[priority];
  const words = [connection.lostAt !== null && "No connection", alarms?.unwatched && "Nobody watched", priority && `${PRIORITIES[priority].sign} ${number} ${priority}`];
  const prefix = printing ? "" : words.filter(Boolean).join(", "); // a printed page takes the title as its name
  const title = (prefix && `[${prefix}] `) + document.title.replace(TITLE_PREFIX, "");
  if (document.title !== title) document.title = title;
}

/** @param {Api.Notice} notice */
function showForemost(notice) {
  const { patient_name, acknowledged_ms, id, sounded_ms } = notice;
  const priority = presentPriority(notice) ?? notice.priority;
  const headline = `${noticeName(notice)}: ${patient_name}`;
  const rest = [noticeCourse(notice), lateness(notice), acknowledged_ms && "acknowledged"].filter(Boolean).join(" · ");
  const href = stripAddress(notice);
  refill(foremost, [priority, headline, rest, href], () => h("a", { href }, prioritySign(priority), h("strong", headline), h("span", rest)));
  refill(announcement, [id, sounded_ms], () => !acknowledged_ms && `${PRIORITIES[priority].name} alarm: ${noticeName(notice)}`);
  const acknowledge = () => api("POST", `/notices/${id}/acknowledge`, { body: { sounded_ms } }).finally(refreshAlarms);
  refill(action, [id, sounded_ms, acknowledged_ms], () => {
    // A click meant for the alarm before must not land on this one.
    const button = h("button", { onclick: acknowledge, disabled: true }, "Acknowledge");
    setTimeout(() => button.removeAttribute("disabled"), TIME_TO_READ_MS);
    return !acknowledged_ms && button;
  });
}

/** @param {Api.Alarms} present */
function showBar({ foremost: notice, open, silenced, unwatched, held, failing_recipients, disk_low }) {
  bar.dataset.priority = (notice && presentPriority(notice)) ?? "none";
  bar.classList.toggle("open", Boolean(notice && !notice.acknowledged_ms));
  if (notice) showForemost(notice);
  else {
    refill(foremost, unwatched || connection.lostAt !== null ? "Alarms are not known" : held ? "No alarms under a name" : "No alarms", (text) => text);
    refill(action, null, () => null);
  }
  refill(tally, [open, silenced, held, failing_recipients, disk_low], () => [
    ORDER.filter((each) => open[each] + silenced[each]).map((each) =>
      h(`a.chip.alarm.${each}${open[each] ? ".open" : ""}`, { href: "/#/notices" }, `${count(open[each] + silenced[each])} ${each}`),
    ),
    held && h(isAdmin ? "a.chip.warn" : "span.chip.warn", { href: isAdmin && "/#/nodes" }, `${count(held.count)} ECG under nobody`),
    failing_recipients > 0 && h(isAdmin ? "a.chip.warn" : "span.chip.warn", { href: isAdmin && "/#/recipients" }, "Alarm messages are failing"),
    disk_low && h("span.chip.warn", { title: "Once it is full, no ECG is stored and no alarm can be raised" }, "Server disk nearly full"),
  ]);
  const total = ORDER.reduce((sum, each) => sum + open[each], 0);
  badge.hidden = !total;
  badge.textContent = count(total);
  badge.className = `badge alarm open ${ORDER.find((each) => open[each]) ?? ""}`;
}

function showFault() {
  const unwatched = alarms?.unwatched;
  const silence = () => {
    faultSilencedUntil = Date.now() + FAULT_SILENCE_MS;
    show();
  };
  fault.hidden = !unwatched && !alarms?.held?.red && !isCutOff();
  if (fault.hidden) faultSilencedUntil = 0;
  refill(fault, [unwatched?.reason, isCutOff(), faultSounds()], () => [
    unwatched
      ? h("p", h("strong", "Nobody is being watched"), ` since ${when(unwatched.since_ms)}: ${unwatched.reason}. No alarm can be raised.`)
      : isCutOff()
        ? h("p", h("strong", "No alarm can reach this page."))
        : h("p", h("strong", "ECG under nobody shows a red alarm."), " An admin can look at it on the Nodes page, and say whose it is."),
    faultSounds() && h("button", { onclick: silence }, "Silence for 10 min"),
  ]);
}

function show() {
  if (alarms) showBar(alarms);
  showFault();
  showTitle();
  const { muted } = sound;
  const check = { onclick: () => sound.burst("yellow"), title: muted ? "The browser keeps this page silent. Click to turn the sound on." : "Play a test sound" };
  refill(speaker, muted, () => h(muted ? "button.sound.muted-by-browser" : "button.sound", check, muted ? "Sound is off" : "Sound on"));
  const level = alarms?.open.red ? "red" : alarms?.open.yellow || faultSounds() ? "yellow" : null;
  sound.keep(level, alarms?.foremost?.sounded_ms);
}

/** @param {Api.Account} user */
export function watchAlarms(user) {
  isAdmin = user.role === "admin";
  sound = new Sound();
  sound.addEventListener("change", show);
  new MutationObserver(showTitle).observe(must(document.querySelector("title")), { childList: true });
  for (const event of ["beforeprint", "afterprint"]) {
    addEventListener(event, () => {
      printing = event === "beforeprint";
      showTitle();
    });
  }
  // This poll is also how every page finds out that the connection is lost, or back.
  let waiting = false;
  const poll = async () => {
    if (waiting) return show();
    waiting = true;
    await refreshAlarms().finally(() => {
      waiting = false;
    });
  };
  new Worker("/static/ticker.js").onmessage = poll;
  poll();
}
