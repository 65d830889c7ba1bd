// The traffic chart.

import { h } from "./dom.js";

/** @import {Bar} from "./api.js" */

const KINDS = /** @type {const} */ (["received", "sent", "failed"]);

/** @type {(bars: Bar[], days: number) => HTMLElement} */
export function chart(bars, days) {
  const most = Math.max(4, ...bars.map((bar) => bar.received + bar.sent + bar.failed));
  const step = 10 ** Math.floor(Math.log10(most));
  const top = Math.ceil(most / step) * step;
  const totals = KINDS.map((kind) => `${bars.reduce((sum, bar) => sum + bar[kind], 0).toLocaleString()} ${kind}`);
  /** @type {(bar: Bar) => string} */
  const label = (bar) => new Date(bar.start).toLocaleString([], days > 1 ? { month: "short", day: "numeric" } : { timeStyle: "short" });

  /** @type {(bar: Bar) => HTMLElement} */
  const column = (bar) => {
    const parts = KINDS.filter((kind) => bar[kind]).map((kind) => {
      const part = h("div", { class: kind });
      part.style.height = `${(100 * bar[kind]) / top}%`;
      return part;
    });
    const counts = KINDS.map((kind) => `${bar[kind]} ${kind}`).join(", ");
    return h("div", { title: `From ${new Date(bar.start).toLocaleString()}: ${counts}` }, parts);
  };

  return h(
    "figure",
    { class: "chart" },
    h("figcaption", {}, KINDS.map((kind, index) => h("span", {}, h("i", { class: kind }), totals[index]))),
    h("small", {}, top.toLocaleString()),
    h("div", { class: "bars", role: "img", "aria-label": totals.join(", ") }, bars.map(column)),
    h("div", { class: "ticks" }, bars.filter((_, index) => index % 6 === 0).map((bar) => h("small", {}, label(bar)))),
  );
}
