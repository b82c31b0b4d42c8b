import { api } from "../api.js";
import { debounce, fill, h } from "../dom.js";
import { dateTime, sentence } from "../format.js";
import { pageHead, pager, table } from "../forms.js";

/** @import { Visit } from "../app.js" */

const PAGE = 50;

/** @param {Visit} visit */
export async function auditPage({ root }) {
  const list = h(".card.stack");
  const account = h("input", { type: "search", placeholder: "Account", "aria-label": "Account", maxlength: 64 });
  const patient = h("input", { type: "number", min: 1, placeholder: "Patient number", "aria-label": "Patient number" });
  /** @param {Api.AuditEntry} entry */
  const row = (entry) => [
    dateTime(entry.at_ms),
    entry.account,
    sentence(entry.action),
    entry.patient_id && h("a", { href: `#/patients/${entry.patient_id}` }, `No. ${entry.patient_id}`),
    entry.detail,
    entry.address,
  ];
  /** @param {number} offset */
  async function refresh(offset) {
    const page = await api("GET", "/audit", { query: { account: account.value.toLowerCase(), patient_id: patient.value, offset, limit: PAGE } });
    fill(list, table(["When", "Who", "What", "Patient", "Detail", "From"], page.items.map(row), "Nothing matches."), pager({ offset, size: PAGE, total: page.total }, refresh));
  }
  for (const input of [account, patient]) input.addEventListener("input", debounce(300, () => refresh(0)));
  root.classList.add("narrow");
  fill(root, pageHead("Access log", account, patient), list);
  await refresh(0);
}
