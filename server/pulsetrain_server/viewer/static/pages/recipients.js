// Who is told of alarms when no page is open.

import { PRIORITIES } from "../alarm-words.js";
import { api } from "../api.js";
import { every, fill, h, icon, refill } from "../dom.js";
import { count, when } from "../format.js";
import { ask, field, pageHead, table } from "../forms.js";

/** @import { Visit } from "../app.js" */

const LEVELS = /** @type {Api.Notice["priority"][]} */ (Object.keys(PRIORITIES));
const EXAMPLES = "For e-mail, mailtos://user:password@example.org?to=ward@example.org; for a webhook, its https:// address; or any other Apprise URL.";

/** @param {string} name @param {string} label @param {boolean} checked */
const check = (name, label, checked) => h("label.check", h("input", { type: "checkbox", name, checked }), label);

/** @param {Api.Recipient} [known] */
function edit(known) {
  const address = h("input", { name: "url", required: !known, maxlength: 2000, autocomplete: "off", spellcheck: "false", placeholder: known && "Unchanged" });
  return ask({
    title: known ? `Change ${known.name}` : "Add a recipient",
    action: known ? "Save" : "Add",
    content: [
      field("Name", h("input", { name: "name", required: true, maxlength: 200, autocomplete: "off", value: known?.name })),
      field("Address", address, `${EXAMPLES} It is never shown again.`),
      h("fieldset.row", h("legend", "Alarms to send"), LEVELS.map((level) => check(level, PRIORITIES[level].name, known ? known[level] : level === "red"))),
      field("Minutes to wait", h("input", { name: "minutes", type: "number", required: true, min: 0, max: 120, step: "any", value: (known?.after_s ?? 0) / 60 }), "0 for a first recipient. A second is told only if nobody has acknowledged by then."),
      field("Links lead to", h("input", { name: "viewer", type: "url", required: true, maxlength: 200, value: known?.viewer ?? location.origin })),
      check("details", "Name the patient and the alarm. The service can then read them.", known?.details ?? false),
    ],
    submit: ({ name, url, viewer, minutes, red, yellow, technical, details }) => {
      const body = { name, viewer, after_s: Math.round(60 * Number(minutes)), red: !!red, yellow: !!yellow, technical: !!technical, details: !!details };
      return known ? api("PATCH", `/recipients/${known.id}`, { body: { ...body, url: url || null } }) : api("POST", "/recipients", { body: { ...body, url } });
    },
  });
}

/** @param {Api.Recipient} recipient */
function remove({ id, name }) {
  return ask({ title: `Remove ${name}?`, action: "Remove", danger: true, content: h("p", "They are told of no more alarms."), submit: () => api("DELETE", `/recipients/${id}`) });
}

/** @param {Api.Recipient} recipient */
function outcome({ tried_ms, failure, waiting }) {
  const last = tried_ms === null ? h("span.muted", "Never tried") : [h(failure ? "span.chip.danger" : "span.chip.ok", failure ? "Failed" : "Sent"), ` ${when(tried_ms)}`];
  return h("div", { role: "status" }, last, failure && `: ${failure}`, waiting > 0 && h("p.muted", `${count(waiting)} waiting`));
}

/** @param {Visit} visit */
export async function recipientsPage({ root, signal }) {
  const list = h(".card.stack.recipients");
  /** @type {(kind: string, text: Dom.Child, task: () => Promise<unknown>) => HTMLElement} */
  const action = (kind, text, task) => h(`button.${kind}`, { onclick: () => task().then(refresh) }, text);
  /** @param {Api.Recipient} recipient */
  const row = (recipient) => [
    [h("strong", recipient.name), h("p.muted", `${recipient.service} · ${recipient.details ? "names the patient" : "no patient data"}`)],
    LEVELS.filter((level) => recipient[level]).map((level) => PRIORITIES[level].name).join(", ") || "No alarms",
    recipient.after_s ? `If unacknowledged for ${Number((recipient.after_s / 60).toFixed(2))} min` : "At once",
    outcome(recipient),
    [action("quiet", "Test", () => api("POST", `/recipients/${recipient.id}/test`)), action("quiet", "Change", () => edit(recipient)), action("quiet.danger", "Remove", () => remove(recipient))],
  ];
  async function refresh() {
    refill(list, await api("GET", "/recipients"), (everyone) => [
      !everyone.some(({ red }) => red) && h("p.banner.warn", "Nobody is told of a red alarm unless a page is open."),
      table(["Recipient", "Alarms", "When", "Last message", ""], everyone.map(row), "No recipients."),
    ]);
  }
  root.classList.add("narrow");
  const note = "Recipients are told of every patient's alarms. Those of red or technical alarms are also told when the server watches nobody.";
  fill(root, pageHead("Recipients", action("primary", [icon("plus"), "Add a recipient"], edit)), list, h("small", note));
  await refresh();
  every(1500, signal, refresh);
}
