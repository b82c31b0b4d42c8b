// Choices that belong to this screen. Filters are left out on purpose: they always start off.

const DEFAULTS = { speed: 25, gain: 10, pxPerMm: 96 / 25.4, pageMinutes: 15 };

/** @param {keyof typeof DEFAULTS} name */
export const preference = (name) => Number(localStorage.getItem(`pulsetrain.${name}`)) || DEFAULTS[name];

/** @param {keyof typeof DEFAULTS} name @param {number | string} value */
export function prefer(name, value) {
  localStorage.setItem(`pulsetrain.${name}`, String(value));
}
