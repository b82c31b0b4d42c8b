import { api, messageOf, statusOf } from "../api.js";
import { fill, h } from "../dom.js";
import { field, form } from "../forms.js";

/**
 * Resolves to the user, after a one-time link or the log-in form if there is no session.
 * @param {HTMLElement} main @returns {Promise<Api.Account>}
 */
export async function logIn(main) {
  const [, secret, workbench] = location.hash.match(/^#\/link\/([^?]+)(\?workbench)?$/) ?? [];
  /** @type {string | null} */
  let problem = null;
  if (secret) {
    history.replaceState(null, "", "#/");
    try {
      const user = await api("POST", "/session/link", { body: { secret } });
      return workbench ? new Promise(() => location.replace("/workbench/")) : user;
    } catch (error) {
      problem = messageOf(error);
    }
  }
  try {
    return await api("GET", "/session");
  } catch (error) {
    if (statusOf(error) !== 401) problem = messageOf(error);
  }
  return new Promise((resolve) => {
    const name = h("input", { name: "name", autocomplete: "username", autocapitalize: "none", required: true });
    const password = h("input", { name: "password", type: "password", autocomplete: "current-password", required: true });
    fill(
      main,
      h(
        ".card.stack.login",
        h("h1.row", h("img", { src: "/static/icon.svg", alt: "", width: 30 }), "Pulsetrain"),
        problem && h("p.banner.warn", { role: "alert" }, problem),
        form([field("Name", name), field("Password", password)], h("button.primary", "Log in"), async (values) =>
          resolve(await api("POST", "/session", { body: { name: values.name, password: values.password } })),
        ),
        h("small", "No password yet? Ask an admin for a one-time link. Not a certified medical device."),
      ),
    );
    name.focus();
  });
}
