// Routes the part of the address after "#" to a page.

import { isTransient, messageOf } from "./api.js";
import { fill, h, toast } from "./dom.js";
import { must } from "./must.js";
import { accountPage } from "./pages/account.js";
import { auditPage } from "./pages/audit.js";
import { logIn } from "./pages/login.js";
import { nodesPage } from "./pages/nodes.js";
import { noticeLink, noticesPage } from "./pages/notices.js";
import { patientPage } from "./pages/patient.js";
import { peoplePage } from "./pages/people.js";
import { recipientsPage } from "./pages/recipients.js";
import { wardPage } from "./pages/ward.js";
import { markSection, showShell } from "./shell.js";

/** @typedef {{root: HTMLElement, user: Api.Account, signal: AbortSignal, query: URLSearchParams, parts: string[]}} Visit */

/** @type {[pattern: RegExp, section: string, page: (visit: Visit) => unknown][]} */
const ROUTES = [
  [/^\/?$/, "ward", wardPage],
  [/^\/patients\/(\d+)(?:\/(history|review|report|setup))?$/, "ward", patientPage],
  [/^\/notices$/, "notices", noticesPage],
  [/^\/notices\/(\d+)$/, "notices", noticeLink],
  [/^\/recipients$/, "recipients", recipientsPage],
  [/^\/nodes$/, "nodes", nodesPage],
  [/^\/people$/, "people", peoplePage],
  [/^\/audit$/, "audit", auditPage],
  [/^\/account$/, "account", accountPage],
];
const main = must(document.querySelector("main"));
let leaving = new AbortController();

/** @param {string} message */
function problem(message) {
  return h(".card.empty", h("h1", "This page cannot be shown"), h("p", message), h("a.button", { href: "#/" }, "Back to the ward"));
}

/** @param {Api.Account} user */
async function show(user) {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const [path, search] = location.hash.slice(1).split("?");
  if (path.startsWith("/link/")) return location.reload();
  const root = h(".stack");
  fill(main, root);
  document.querySelector("dialog")?.close();
  document.title = "Pulsetrain";
  scrollTo(0, 0);
  const [pattern, section, page] = ROUTES.find(([candidate]) => candidate.test(path)) ?? [];
  markSection(section);
  try {
    if (!pattern || !page) throw new Error("There is nothing at this address.");
    await page({ root, user, signal, query: new URLSearchParams(search), parts: must(path.match(pattern)).slice(1) });
  } catch (error) {
    if (signal.aborted) return;
    leaving.abort();
    fill(root, problem(messageOf(error)));
    if (isTransient(error)) retryLater(user);
  }
}

/** @param {Api.Account} user */
function retryLater(user) {
  const current = leaving;
  setTimeout(() => current === leaving && show(user), 3000);
}

addEventListener("unhandledrejection", ({ reason }) => toast(messageOf(reason), "danger"));

const user = await logIn(main);
showShell(user);
addEventListener("hashchange", () => {
  show(user);
  main.focus({ preventScroll: true });
});
show(user);
