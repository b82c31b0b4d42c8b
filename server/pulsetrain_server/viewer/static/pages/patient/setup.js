// A patient's settings, node and carers.

import { api } from "../../api.js";
import { fill, h, toast } from "../../dom.js";
import { qualityName } from "../../format.js";
import { ask, card, field, form, select } from "../../forms.js";
import { enrolNode } from "../nodes.js";

/** @import { View } from "../patient.js" */

/** @type {[string, string][]} */
const SEXES = [["", "Not given"], ["female", "Female"], ["male", "Male"], ["other", "Other"]];

/** @type {[string, string][][]} */
const [PROFILES, DICTIONARIES, DECODERS] = [
  [["stream", "Stream: every sample is bounded"], ["paper", "Paper: the method as published"]],
  [["psi1", "Ψ1"], ["psi2", "Ψ2"], ["psi3", "Ψ3"]],
  [["improved", "Improved OMP"], ["plain", "Plain OMP"]],
];

/** The profile, and the settings of the one that is chosen. @param {Api.Patient} patient */
function profileFields(patient) {
  const bound = h("input", { name: "bound_uv", type: "number", min: 10, max: 100, step: 2, required: true, value: patient.bound_uv });
  const stream = field("Bound on each sample, µV", bound, "No sample is drawn further than this from what the node read. A finer quality tightens it too.");
  /** @type {[number, string][]} */
  const ratios = [...new Set([2, 3, 4, 5, 6, 7, 8, 9, 10, patient.paper_ratio])].map((ratio) => [ratio, String(ratio)]);
  const paper = h(
    ".stack",
    field("Nominal ratio", select({ name: "paper_ratio" }, ratios, patient.paper_ratio)),
    h(".pair", field("Dictionary", select({ name: "paper_dictionary" }, DICTIONARIES, patient.paper_dictionary)), field("Decoder", select({ name: "paper_decoder" }, DECODERS, patient.paper_decoder))),
    h("small", "This profile carries no bound on samples, so a narrow wave may be lost or invented. Quality only says which windows are flagged. It sends about ten times the bytes, and begins after two lossless minutes."),
  );
  const show = () => {
    paper.hidden = choice.value !== "paper";
    stream.hidden = !paper.hidden;
  };
  const choice = select({ name: "profile", onchange: show }, PROFILES, patient.profile);
  show();
  return [field("Profile", choice), stream, paper];
}

/** @param {View} view @param {boolean} admin */
function settings(view, admin) {
  const { patient, id } = view;
  /** @type {[number, string][]} */
  const qualities = [...new Set([9, 5, 2, 0, patient.quality])].map((prdn) => [prdn, qualityName(prdn)]);
  /** @param {"name" | "reference" | "indication"} name @param {Dom.Attributes} [more] */
  const text = (name, more) => h("input", { name, value: patient[name], maxlength: 200, ...more });
  /** @param {"rate_low" | "rate_high"} name */
  const rate = (name) => h("input", { name, type: "number", min: 10, max: 300, required: true, value: patient[name] });
  const fields = [
    admin && h(".pair", field("Name", text("name", { required: true })), field("Reference", text("reference"))),
    h(".pair", field("Birth date", h("input", { name: "birth_date", type: "date", min: "1900-01-01", value: patient.birth_date })), field("Sex", select({ name: "sex" }, SEXES, patient.sex ?? ""))),
    field("Indication", text("indication"), "Why the patient is monitored. It heads the report."),
    h(".pair", field("Notice below, bpm", rate("rate_low")), field("Notice above, bpm", rate("rate_high"))),
    h("small", "New limits judge only the ECG that is recorded from now on."),
    field("Quality", select({ name: "quality" }, qualities, patient.quality), "The most error that any ten seconds may have. A finer setting drains the battery sooner."),
    profileFields(patient),
  ];
  return form(fields, h("button.primary", "Save"), async ({ name, reference, birth_date, sex, indication, quality, bound_uv, rate_low, rate_high, paper_ratio, ...choices }) => {
    const figures = { quality: Number(quality), bound_uv: Number(bound_uv), rate_low: Number(rate_low), rate_high: Number(rate_high), paper_ratio: Number(paper_ratio) };
    const person = { name, reference, indication, birth_date: birth_date || null, sex: /** @type {Api.PatientDetail["sex"]} */ (sex || null) };
    await api("PATCH", `/patients/${id}`, { body: { ...person, ...figures, ...choices } });
    await view.refresh();
    toast("Saved.");
  });
}

/** @param {number} id */
async function useFreeNode(id) {
  const { items } = await api("GET", "/nodes", { query: { limit: 1000 } });
  /** @type {[string, string][]} */
  const free = items.filter((node) => !node.revoked_ms && !node.patient_id).map((node) => [node.id, `${node.id} ${node.label}`]);
  if (!free.length) return toast("No enrolled node is free.");
  return ask({
    title: "Use an enrolled node",
    action: "Start monitoring",
    content: field("Node", select({ name: "node" }, free)),
    submit: ({ node }) => api("PATCH", `/nodes/${node}`, { body: { patient_id: id } }),
  });
}

/** @param {View} view @param {boolean} admin @param {() => unknown} again */
function monitoring(view, admin, again) {
  const { patient, id } = view;
  /** @param {string} text @param {() => Promise<unknown>} task */
  const action = (text, task, kind = "") => h(`button${kind}`, { onclick: () => task().then(again) }, text);
  /** @param {string} title @param {string} text @param {string} verb @param {"retrain" | "end"} path @param {boolean} [danger] */
  const confirm = (title, text, verb, path, danger) => () => ask({ title, content: h("p", text), action: verb, danger, submit: () => api("POST", `/patients/${id}/${path}`) });
  if (!patient.node) {
    const start = admin && h(".row", action("Enrol a new node", () => enrolNode(id), ".primary"), action("Use an enrolled node", () => useFreeNode(id)));
    return h(".stack", h("p", "No node monitors this patient."), start);
  }
  let learned = patient.dictionary ? `It compresses with dictionary ${patient.dictionary}.` : "No dictionary has been learned yet.";
  if (patient.framing) learned = "It sends in the paper profile.";
  else if (patient.profile === "paper") learned = "It has yet to send in the paper profile, which needs two minutes of training and this release's firmware.";
  return h(
    ".stack",
    h("p", "Node ", h("code", patient.node), ` monitors this patient. ${learned}`),
    h(
      ".row",
      action("Retrain", confirm("Retrain?", "The node sends two minutes losslessly, and a new dictionary is learned. Monitoring goes on meanwhile.", "Retrain", "retrain")),
      admin && action("End monitoring", confirm("End monitoring?", "The record stays. The node stops recording and becomes free for another patient.", "End monitoring", "end", true), ".danger"),
    ),
  );
}

/** @param {number} id */
async function carers(id) {
  const [accounts, present] = await Promise.all([api("GET", "/accounts"), api("GET", `/patients/${id}/carers`)]);
  const boxes = accounts.filter(({ role, disabled }) => role === "clinician" && !disabled).map((account) => {
    const box = h("input", { type: "checkbox", checked: present.some((carer) => carer.id === account.id) });
    box.addEventListener("change", () =>
      api(box.checked ? "PUT" : "DELETE", `/patients/${id}/carers/${account.id}`).catch((error) => {
        box.checked = !box.checked;
        throw error;
      }),
    );
    return h("label.check", box, account.name);
  });
  return boxes.length ? [h("p.muted", "Admins see every patient. A clinician sees only those ticked for them."), boxes] : h("p.muted", "Only admins so far. Add clinicians under People.");
}

/** @param {View} view */
function erase({ id, patient }) {
  return ask({
    title: `Erase ${patient.name}?`,
    action: "Erase for good",
    danger: true,
    content: [h("p", "All ECG, notices, corrections and notes are removed. This cannot be undone."), field("Type ERASE to confirm", h("input", { required: true, pattern: "ERASE" }))],
    async submit() {
      await api("DELETE", `/patients/${id}`);
      location.hash = "#/";
    },
  });
}

/** @param {HTMLElement} root @param {View} view */
export async function setupTab(root, view) {
  const admin = view.user.role === "admin";
  const node = h("div");
  /** @returns {HTMLElement} */
  const showNode = () => fill(node, monitoring(view, admin, () => view.refresh().then(showNode)));
  const erasing = h(".row", h("p.muted.push", "Removes the patient and everything recorded of them."), h("button.danger", { onclick: () => erase(view) }, "Erase patient"));
  const second = [card("Monitoring", null, showNode()), admin && card("Clinicians", null, await carers(view.id)), admin && card("Erase", null, erasing)];
  fill(root, h(".columns", card("Settings", null, settings(view, admin)), h(".stack", second)));
}
