import { api } from "../api.js";
import { fill, h, icon, toast } from "../dom.js";
import { dateTime } from "../format.js";
import { ask, card, field, form, pageHead, secret, table, tell } from "../forms.js";

/** @import { Visit } from "../app.js" */

/** @param {Api.Account} user */
function passwordForm(user) {
  /** @param {string} name @param {Dom.Attributes} more */
  const input = (name, more) => h("input", { name, type: "password", maxlength: 256, ...more });
  const fields = [
    user.has_password && field("Current password", input("current", { autocomplete: "current-password" }), "Not needed if you logged in with a one-time link."),
    h(
      ".pair",
      field("New password", input("password", { required: true, minlength: 12, autocomplete: "new-password" }), "At least 12 characters."),
      field("New password again", input("again", { required: true, autocomplete: "new-password" })),
    ),
  ];
  return form(fields, h("button.primary", "Set password"), async ({ current, password, again }, element) => {
    if (again !== password) throw new Error("The two new passwords differ.");
    Object.assign(user, await api("PUT", "/account/password", { body: { current, password } }));
    element.replaceWith(passwordForm(user));
    document.querySelector(".password-hint")?.remove();
    toast("Password set. Your other sessions have ended.");
  });
}

async function makeToken() {
  const made = await ask({
    title: "New API token",
    action: "Make",
    content: field("What it is for", h("input", { name: "label", required: true, maxlength: 200 })),
    submit: ({ label }) => api("POST", "/account/tokens", { body: { label } }),
  });
  if (made) await tell("Your token", [h("p", "It has your rights, and is shown only now."), secret(made.token, "Token")]);
}

/** @param {Visit} visit */
export async function accountPage({ root, user }) {
  const tokens = h("div");
  /** @param {Api.Credential} token @returns {Dom.Child[]} */
  const row = (token) => [
    token.label,
    dateTime(token.created_ms),
    token.used_ms ? dateTime(token.used_ms) : "Never",
    h("button.quiet.danger", { onclick: () => api("DELETE", `/account/tokens/${token.id}`).then(refresh) }, "Revoke"),
  ];
  const refresh = async () => fill(tokens, table(["For", "Made", "Last used", ""], (await api("GET", "/account/tokens")).map(row), "No tokens."));
  const actions = [h("a.button.quiet", { href: "/api/v1/openapi.json" }, "OpenAPI"), h("button", { onclick: () => makeToken().then(refresh) }, icon("plus"), "New token")];
  root.classList.add("narrow");
  fill(root, pageHead(`${user.name} (${user.role})`), card("Password", null, passwordForm(user)), card("API tokens", actions, tokens));
  await refresh();
}
