// The texts on the page whose contrast is under WCAG's 4.5.
() => {
  const channels = (/** @type {string} */ colour) => {
    const found = colour.match(/[\d.]+/g);
    if (!found) throw new Error(`${colour} has no channels.`);
    return found.map(Number);
  };
  /** @param {number[]} colour */
  const luminance = (colour) =>
    [0.2126, 0.7152, 0.0722].reduce((sum, weight, index) => {
      const value = colour[index] / 255;
      return sum + weight * (value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4);
    }, 0);
  /** @param {Element | null} element @returns {number[]} */
  const ground = (element) => {
    if (!element) throw new Error("The page has no background colour.");
    const colour = channels(getComputedStyle(element).backgroundColor);
    return colour[3] === 0 ? ground(element.parentElement) : colour;
  };
  /** @param {Element} element */
  const hasText = (element) => [...element.childNodes].some((node) => node instanceof Text && node.data.trim());
  const texts = [...document.querySelectorAll("body *:not(svg *, option, :disabled)")].filter((each) => hasText(each) && each instanceof HTMLElement && each.offsetWidth > 1);
  return texts
    .filter((element) => {
      const pair = [channels(getComputedStyle(element).color), ground(element)].map((colour) => luminance(colour) + 0.05);
      return Math.max(...pair) / Math.min(...pair) < 4.5;
    })
    .map((element) => element.textContent);
}
