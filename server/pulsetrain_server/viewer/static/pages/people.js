import { api } from "../api.js";
import { fill, h, icon } from "../dom.js";
import { sentence } from "../format.js";
import { ask, field, pageHead, secret, select, table, tell } from "../forms.js";

/** @import { Visit } from "../app.js" */

/** @type {[Api.Account["role"], string][]} */
const ROLES = [["clinician", "Clinician: only their own patients"], ["admin", "Admin: every patient, nodes and people"]];
const asRole = (/** @type {string} */ chosen) => /** @type {Api.Account["role"]} */ (chosen);

/** @param {Api.Account} account */
async function showLink(account) {
  const { path } = await api("POST", `/accounts/${account.id}/link`);
  await tell(`Log-in link for ${account.name}`, [h("p", "It works once, within a day. They then set a password under their name."), secret(location.origin + path, "Link")]);
}

async function add() {
  const account = await ask({
    title: "Add a person",
    action: "Add",
    content: [field("Name to log in with", h("input", { name: "name", required: true, maxlength: 64, autocomplete: "off" })), field("Role", select({ name: "role" }, ROLES))],
    submit: ({ name, role }) => api("POST", "/accounts", { body: { name, role: asRole(role) } }),
  });
  if (account) await showLink(account);
}

/** @param {Visit} visit */
export async function peoplePage({ root }) {
  const list = h(".card");
  /** @type {(kind: string, text: Dom.Child, task: () => Promise<unknown>) => HTMLElement} */
  const action = (kind, text, task) => h(`button.${kind}`, { onclick: () => task().then(refresh) }, text);
  /** @param {Api.Account} account @param {Api.Body<"PATCH", `/accounts/${number}`>} body */
  const change = (account, body) => api("PATCH", `/accounts/${account.id}`, { body });
  /** @param {Api.Account} account */
  const chooseRole = (account) =>
    ask({ title: `Role of ${account.name}`, action: "Save", content: field("Role", select({ name: "role" }, ROLES, account.role)), submit: ({ role }) => change(account, { role: asRole(role) }) });
  /** @param {Api.Account} account */
  const row = (account) => [
    account.name,
    sentence(account.role),
    account.disabled ? h("span.chip", "Disabled") : account.has_password ? h("span.chip.ok", "Active") : h("span.chip.info", "No password"),
    [
      !account.disabled && action("quiet", "Log-in link", () => showLink(account)),
      action("quiet", "Change role", () => chooseRole(account)),
      action(account.disabled ? "quiet" : "quiet.danger", account.disabled ? "Enable" : "Disable", () => change(account, { disabled: !account.disabled })),
    ],
  ];
  const refresh = async () => fill(list, table(["Name", "Role", "State", ""], (await api("GET", "/accounts")).map(row)));
  root.classList.add("narrow");
  fill(root, pageHead("People", action("primary", [icon("plus"), "Add a person"], add)), list, h("small", "Give a clinician a patient in that patient's Set-up."));
  await refresh();
}
