import { h } from "../../dom.js";
import { ask, field } from "../../forms.js";
import { prefer, preference } from "../../preferences.js";

const CARD_MM = 85.6;

/** A browser does not know how large its pixels are. The grid is right either way; this makes a ruler agree. */
export function screenScaleDialog() {
  const bar = h(".ruler", "85.6 mm");
  const slider = h("input", { name: "scale", type: "range", min: 2.5, max: 8, step: "any", value: preference("pxPerMm") });
  const resize = () => (bar.style.width = `${Number(slider.value) * CARD_MM}px`);
  slider.addEventListener("input", resize);
  resize();
  return ask({
    title: "Match this screen",
    action: "Save",
    content: [h(".scrolls", bar), field("Make the bar as long as a bank card", slider)],
    submit: ({ scale }) => prefer("pxPerMm", scale),
  });
}
