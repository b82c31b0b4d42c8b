// Building blocks for pages. Strings always become text nodes: nothing here parses markup.

import { isTransient } from "./api.js";

/** @type {(first: Dom.Attributes | Dom.Child) => first is Dom.Attributes} */
const isAttributes = (first) => first?.constructor === Object;

/** @template {Element} E @param {E} element @param {string[]} classes @param {Dom.Content} content */
function build(element, classes, content) {
  const [first] = content;
  const attributes = isAttributes(first) ? first : {};
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : String(value));
  }
  if (!classes.length && !attributes.class) element.removeAttribute("class");
  return fill(element, /** @type {Dom.Child[]} */ (content.slice(attributes === first ? 1 : 0)));
}

/**
 * h("button.primary", {onclick}, "Save")
 * @template {string} S @param {S} selector @param {Dom.Content} rest
 */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return /** @type {Dom.Made<S>} */ (build(document.createElement(tag || "div"), classes, rest));
}

/** @param {string} selector @param {Dom.Content} rest */
export function svg(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, rest);
}

/**
 * Replace an element's children, skipping null and false.
 * @template {Element} E @param {E} element @param {Dom.Child[]} children
 */
export function fill(element, ...children) {
  const flat = /** @type {unknown[]} */ (children).flat(Infinity).filter((child) => child != null && child !== false);
  element.replaceChildren(...flat.map((child) => (child instanceof Node ? child : String(child))));
  return element;
}

/** @type {WeakMap<Element, string>} */
const shown = new WeakMap();

/**
 * Like fill, but only when `data` has changed, so that polling does not disturb focus or selection.
 * @template T @param {Element} element @param {T} data @param {(data: T) => Dom.Child} render
 */
export function refill(element, data, render) {
  const key = JSON.stringify(data);
  if (shown.get(element) !== key) fill(element, render(data));
  shown.set(element, key);
}

/** @param {string} message */
export function toast(message, kind = "info") {
  const shelf = document.querySelector(".toasts") ?? document.body.appendChild(h(".toasts"));
  const note = h(`.toast.${kind}`, { role: kind === "danger" ? "alert" : "status" }, message);
  shelf.append(note);
  setTimeout(() => note.remove(), kind === "danger" ? 9000 : 4500);
}

/**
 * Run `task` now, and again `ms` after each time it ends, until `signal` aborts.
 * @param {number} ms @param {AbortSignal} signal @param {() => unknown} task
 */
export async function every(ms, signal, task) {
  while (!signal.aborted) {
    try {
      await task();
    } catch (error) {
      if (!isTransient(error) && !signal.aborted) reportError(error);
    }
    await new Promise((resolve) => setTimeout(resolve, ms));
  }
}

/** @param {AbortSignal} signal @param {(now: number) => void} draw */
export function eachFrame(signal, draw) {
  /** @param {number} now */
  const frame = (now) => {
    if (signal.aborted) return;
    requestAnimationFrame(frame);
    draw(now);
  };
  requestAnimationFrame(frame);
}

/** @param {Element} element @param {AbortSignal} signal @param {(width: number) => void} resized */
export function onResize(element, signal, resized) {
  let width = 0;
  const observer = new ResizeObserver(() => {
    if (element.clientWidth === width || !element.clientWidth) return;
    width = element.clientWidth;
    requestAnimationFrame(() => resized(width));
  });
  observer.observe(element);
  signal.addEventListener("abort", () => observer.disconnect());
}

/** @param {number} ms @param {() => unknown} task */
export function debounce(ms, task) {
  let timer = 0;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(task, ms);
  };
}

/** @param {number} value @param {number} low @param {number} high */
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const ICONS = {
  pause: "M5.5 3v10M10.5 3v10",
  play: "M5 3l8 5-8 5z",
  back: "M10 3L5 8l5 5",
  forward: "M6 3l5 5-5 5",
  calipers: "M3 2v12M13 2v12M3 8h10M5.5 6l-2 2 2 2M10.5 6l2 2-2 2",
  plus: "M8 3v10M3 8h10",
  link: "M6.5 9.5l3-3M7 4.5l1-1a3 3 0 014.5 4.5l-1 1M9 11.5l-1 1A3 3 0 013.5 8l1-1",
  download: "M8 2v8M4.5 7L8 10.5 11.5 7M3 13.5h10",
  print: "M4.5 6V2.5h7V6M4.5 11.5h-2V6h11v5.5h-2M4.5 9.5h7v4h-7z",
  exact: "M8 2v3M8 11v3M2 8h3M11 8h3M8 4a4 4 0 100 8 4 4 0 000-8",
};

/** @typedef {keyof typeof ICONS} IconName */

/** @param {IconName} name */
export function icon(name) {
  return svg("svg.icon", { viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: ICONS[name] }));
}
