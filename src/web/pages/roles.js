// The roles, and what is shown in place of what a role may not use.

import { may } from "./api.js";
import { empty, h, heading, table } from "./dom.js";

export const ROLES = [
  { value: "viewer", name: "Viewer", help: "Reads everything, documents included, and changes nothing." },
  { value: "operator", name: "Operator", help: "Also sends, resends, holds and dismisses, but changes no partner." },
  { value: "admin", name: "Admin", help: "Also changes partners, certificates and expectations." },
  { value: "auditor", name: "Auditor", help: "Sees what was exchanged and who has access, but not what a document says." },
  { value: "metrics", name: "Metrics", help: "Reads only the figures for a monitoring system." },
];

/** @type {(role: string) => string} */
export const roleName = (role) => ROLES.find(({ value }) => value === role)?.name ?? role;

/** @returns {Promise<HTMLElement>} */
export async function metricsOnly() {
  const advice = ["A monitoring system such as Prometheus reads them at ", h("a", { href: "metrics" }, "/metrics"), "."];
  return h("div", { class: "stack narrow" }, heading("Metrics"), empty("Your role may read only the metrics", ...advice));
}

/**
 * A table whose last column has buttons, and is left out for a role without the right to use them.
 * @type {(right: import("./api.js").Right, titles: string[], rows: import("./dom.js").Child[][]) => HTMLElement}
 */
export function tableWithActions(right, titles, rows) {
  return may(right) ? table([...titles, "Actions"], rows) : table(titles, rows.map((cells) => cells.slice(0, -1)));
}
