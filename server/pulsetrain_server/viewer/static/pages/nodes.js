import { api, saveFile } from "../api.js";
import { debounce, every, fill, h, icon, refill } from "../dom.js";
import { when } from "../format.js";
import { ask, field, pageHead, pager, secret, table, tell } from "../forms.js";
import { battery } from "../status.js";
import { patientChoice, showHeld } from "./held.js";

/** @import { Visit } from "../app.js" */

const PAGE = 50;

/** @param {number | null} patient_id */
export async function enrolNode(patient_id = null) {
  const node = await ask({
    title: "Enrol a node",
    action: "Enrol",
    content: field("Label", h("input", { name: "label", maxlength: 200 }), "What is written on its case. Optional."),
    submit: ({ label }) => api("POST", "/nodes", { body: { label, patient_id } }),
  });
  if (!node) return;
  const name = `${node.id}.json`;
  const download = () => saveFile(name, new Blob([JSON.stringify(node, null, 2)], { type: "application/json" }));
  await tell(`Node ${node.id} is enrolled`, [
    h("p", "Its key is handed out only now. Save the file, flash the node with it, then delete the file."),
    h("button", { type: "button", onclick: download }, icon("download"), `Save ${name}`),
    secret(`pulsetrain flash --enrolment ${name}`, "Command"),
  ]);
}

/** @param {Api.Node} node */
async function move(node) {
  const { search, choice } = await patientChoice((patient) => !patient.node, { after: [["", "Nobody"]] });
  return ask({
    title: `Move node ${node.id}`,
    action: "Move",
    content: [
      h("p", "Do this before the node is put on the next patient. It trains afresh: no signal or dictionary crosses over."),
      field("Search", search),
      field("To", choice, "Patients who have no node."),
    ],
    submit: ({ patient }) => api("PATCH", `/nodes/${node.id}`, { body: { patient_id: Number(patient) || null } }),
  });
}

/** @param {Api.Node} node */
const revoke = (node) =>
  ask({
    title: `Revoke node ${node.id}?`,
    action: "Revoke",
    danger: true,
    content: h("p", "Its key stops working at once and its monitoring ends. What it has sent stays. To be used again it must be flashed anew."),
    submit: () => api("DELETE", `/nodes/${node.id}`),
  });

/** @param {Api.Node} node */
const unassigned = (node) => (node.wearer_unknown ? h("span.chip.warn", "Wearer unknown") : h("span.muted", "Free"));

/** @param {Visit} visit */
export function nodesPage({ root, signal }) {
  const [held, list] = [h("div", { hidden: true }), h(".card.stack")];
  const search = h("input", { type: "search", placeholder: "Search", "aria-label": "Search nodes", maxlength: 200 });
  /** @param {string} kind @param {Dom.Child} text @param {() => Promise<unknown>} task */
  const action = (kind, text, task) => h(`button.${kind}`, { onclick: () => task().then(() => refresh()) }, text);
  let offset = 0;
  /** @param {Api.Node} node */
  const row = (node) => [
    h("code", node.id),
    node.label,
    node.revoked_ms ? h("span.chip", "Revoked") : node.patient_id ? h("a", { href: `#/patients/${node.patient_id}` }, node.patient_name) : unassigned(node),
    node.seen_ms ? when(node.seen_ms) : h("span.muted", "Never"),
    battery(node) ?? "–",
    node.signal_loss_db ? `−${node.signal_loss_db} dBm` : "–",
    !node.revoked_ms && [action("quiet", "Move", () => move(node)), action("quiet.danger", "Revoke", () => revoke(node))],
  ];
  async function refresh(to = offset) {
    offset = to;
    const page = await api("GET", "/nodes", { query: { search: search.value, offset, limit: PAGE } });
    refill(list, [page, offset], () => [
      table(["Node", "Label", "Patient", "Last heard", "Battery", "Wi-Fi", ""], page.items.map(row), "No nodes."),
      pager({ offset, size: PAGE, total: page.total }, refresh),
    ]);
    await showHeld(held, () => refresh());
  }
  search.addEventListener("input", debounce(200, () => refresh(0)));
  root.classList.add("narrow");
  fill(root, pageHead("Nodes", search, action("primary", [icon("plus"), "Enrol a node"], () => enrolNode())), held, list);
  every(10_000, signal, refresh);
}
