// Forms, dialogs and tables.

import { messageOf } from "./api.js";
import { fill, h, toast } from "./dom.js";

/** @template T @typedef {(values: Record<string, string>, form: HTMLFormElement) => T | Promise<T>} Submit */
/** @typedef {string | number | boolean | null} Value */

/** @param {Dom.Child} label @param {Dom.Child} control @param {string} [hint] */
export function field(label, control, hint) {
  return h("label.field", h("span", label), control, hint && h("small", hint));
}

/** @param {Dom.Attributes} attributes @param {[value: Value, text: Dom.Child][]} options @param {Value} [chosen] */
export function select(attributes, options, chosen) {
  return h("select", attributes, options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)));
}

/**
 * A row of buttons of which one is pressed.
 * @template T @param {string} label @param {[value: T, text: string][]} options @param {T} chosen @param {(value: T) => unknown} choose
 */
export function segments(label, options, chosen, choose) {
  const buttons = options.map(([value, text]) => {
    const button = h("button", { type: "button", "aria-pressed": String(value === chosen) }, text);
    button.addEventListener("click", () => {
      for (const other of buttons) other.ariaPressed = String(other === button);
      choose(value);
    });
    return button;
  });
  return h(".segments", { role: "group", "aria-label": label }, buttons);
}

/**
 * A form that hands its values to `submit` and shows a refusal in place, keeping what was typed.
 * @param {Dom.Child} fields @param {Dom.Child} buttons @param {Submit<unknown>} submit
 */
export function form(fields, buttons, submit) {
  const refusal = h("p.banner.danger", { role: "alert", hidden: true });
  const element = h("form.stack", fields, refusal, h(".actions", buttons));
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (element.ariaBusy === "true") return;
    element.ariaBusy = "true";
    refusal.hidden = true;
    try {
      await submit(Object.fromEntries([...new FormData(element)].map(([name, value]) => [name, String(value)])), element);
    } catch (error) {
      fill(refusal, messageOf(error)).hidden = false;
    }
    element.ariaBusy = "false";
  });
  return element;
}

/**
 * A modal form. Resolves to what `submit` returns, or to undefined if it is dismissed.
 * @template T
 * @param {{title: string, content: Dom.Child, action: string, danger?: boolean, dismiss?: string | null, submit?: Submit<T>}} options
 * @returns {Promise<T | undefined>}
 */
export function ask({ title, content, action, danger = false, dismiss = "Cancel", submit }) {
  return new Promise((resolve) => {
    /** @type {T | undefined} */
    let result;
    const buttons = [
      dismiss && h("button", { type: "button", onclick: () => dialog.close() }, dismiss),
      h(danger ? "button.danger" : "button.primary", action),
    ];
    const body = form(content, buttons, async (values, element) => {
      result = await submit?.(values, element);
      dialog.close();
    });
    const dialog = h("dialog", { "aria-label": title }, h("h2", title), body);
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(result);
    });
    document.body.append(dialog);
    dialog.showModal();
  });
}

/** @param {string} title @param {Dom.Child} content @returns {Promise<void>} */
export const tell = (title, content) => ask({ title, content, action: "Done", dismiss: null });

/** @param {string} text @param {string} what */
export async function copy(text, what) {
  // The clipboard exists only on HTTPS and on this computer's own address.
  if (!navigator.clipboard) return tell(what, h("code.secret", text));
  await navigator.clipboard.writeText(text);
  toast(`${what} copied.`);
}

/** @param {string} text @param {string} what */
export function secret(text, what) {
  return h(".secret-row", h("code.secret", text), h("button", { type: "button", onclick: () => copy(text, what) }, "Copy"));
}

/** @param {string[]} headings @param {Dom.Child[][]} rows @param {string} [whenEmpty] */
export function table(headings, rows, whenEmpty) {
  if (!rows.length) return h("p.empty", whenEmpty);
  const head = headings.map((text) => h("th", { scope: "col" }, text || h("span.unseen", "Actions")));
  const body = rows.map((cells) => h("tr", cells.map((cell, column) => h(headings[column] ? "td" : "td.actions-cell", cell))));
  return h(".scrolls", h("table.list", h("thead", h("tr", head)), h("tbody", body)));
}

/** @param {string} title @param {Dom.Child} actions @param {Dom.Child[]} content */
export function card(title, actions, ...content) {
  return h("section.card", h(".card-head", h("h2", title), actions), content);
}

/** @param {string} title @param {Dom.Child[]} actions */
export function pageHead(title, ...actions) {
  document.title = `${title} · Pulsetrain`;
  return h(".page-head", h("h1", title), actions);
}

/** @param {{offset: number, size: number, total: number}} page @param {(offset: number) => unknown} go */
export function pager({ offset, size, total }, go) {
  if (total <= size && !offset) return null;
  return h(
    ".pager",
    h("span.muted.num", `${offset + 1}–${Math.min(offset + size, total)} of ${total.toLocaleString("en-GB")}`),
    h("button", { disabled: !offset, onclick: () => go(Math.max(offset - size, 0)) }, "Previous"),
    h("button", { disabled: offset + size >= total, onclick: () => go(offset + size) }, "Next"),
  );
}
