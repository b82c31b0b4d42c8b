// The top bar and the banners under it, shared by the viewer and the workbench.

import { alarmBar, badge, watchAlarms } from "./alarm-bar.js";
import { api, statusOf } from "./api.js";
import { connection } from "./connection.js";
import { fill, h } from "./dom.js";
import { clock } from "./format.js";
import { must } from "./must.js";

const SECTIONS = [
  { name: "ward", title: "Ward", href: "/#/" },
  { name: "notices", title: "Notices", href: "/#/notices" },
  { name: "nodes", title: "Nodes", href: "/#/nodes", admin: true },
  { name: "people", title: "People", href: "/#/people", admin: true },
  { name: "recipients", title: "Recipients", href: "/#/recipients", admin: true },
  { name: "audit", title: "Access log", href: "/#/audit", admin: true },
  { name: "workbench", title: "Workbench", href: "/workbench/" },
];
const staleBanner = h(".stale-banner", { role: "alert", hidden: true });

connection.addEventListener("lost", () => {
  const since = clock(must(connection.lostAt));
  fill(staleBanner, h("strong", `Connection lost at ${since}.`), " What you see is stale. Reconnecting…");
  staleBanner.hidden = false;
  document.body.classList.add("stale");
});
connection.addEventListener("restored", () => {
  staleBanner.hidden = true;
  document.body.classList.remove("stale");
});
addEventListener("session-ended", () => {
  if (location.pathname === "/") location.reload();
  else location.assign("/");
});

/** @param {string} [name] */
export function markSection(name) {
  for (const link of document.querySelectorAll(".topbar [data-section]")) {
    link.ariaCurrent = link.getAttribute("data-section") === name ? "page" : null;
  }
}

async function logOut() {
  await api("DELETE", "/session");
  location.replace("/");
}

/** @param {Event} event */
function skipToContent(event) {
  event.preventDefault();
  must(document.querySelector("main")).focus();
}

/** @param {Api.Account} user */
export function showShell(user) {
  const links = SECTIONS.filter(({ admin }) => !admin || user.role === "admin").map(({ name, title, href }) =>
    h("a", { href, "data-section": name }, title, name === "notices" && badge),
  );
  const bar = h(
    ".topbar",
    h("a.skip", { href: "#", onclick: skipToContent }, "Skip to content"),
    h("a.brand", { href: "/#/" }, h("img", { src: "/static/icon.svg", alt: "" }), h("span", "Pulsetrain")),
    h("nav", { "aria-label": "Sections" }, links),
    h("a.who", { href: "/#/account", "data-section": "account", title: "Your account" }, user.name),
    h("button", { onclick: logOut }, "Log out"),
  );
  must(document.querySelector("main")).tabIndex = -1;
  const hint = !user.has_password && h("a.password-hint", { href: "/#/account" }, "Set a password");
  if (hint) must(bar.querySelector(".who")).before(hint);
  document.body.prepend(h("header.masthead", bar, alarmBar, staleBanner));
  watchAlarms(user);
}

/**
 * For a page outside the viewer: add the shell, or leave for the log-in page. Resolves to the user.
 * @param {string} section @returns {Promise<Api.Account>}
 */
export async function mountShell(section) {
  try {
    const user = await api("GET", "/session");
    showShell(user);
    markSection(section);
    return user;
  } catch (error) {
    if (statusOf(error) !== 401) throw error;
    location.assign("/");
    return new Promise(() => {});
  }
}
