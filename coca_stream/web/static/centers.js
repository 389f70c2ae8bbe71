// The table of centers.

import { lookUp, paced } from "./api.js";
import { $, afterUse, element, fill, inUse } from "./dom.js";
import { choose, chosen, watch } from "./link.js";
import { Pages, badge, bar, centerLink, learnNames, loadOf } from "./parts.js";
import { count } from "./words.js";

const PAGE = 25;
const rows = $("center-rows");
const pages = new Pages($("center-pages"), turn);
let shown = [];

export const table = paced(500, async (signal) => {
  const state = $("center-state").value || null;
  const parameters = { stream: chosen.stream, state, order: "fill", after: pages.after, limit: PAGE };
  const { centers, total, next, problem } = await lookUp("api/centers", parameters, signal);
  if (problem) return fill(rows, notice(problem.message));
  const still = shown.length > 0 && inUse(rows);
  shown = still ? await Promise.all(shown.map((center) => renew(center, centers, signal))) : centers;
  learnNames(shown);
  fill(rows, shown.length ? shown.map(row) : notice("There are none."));
  pages.show(
    next,
    still ? "The order stays while you are on it" : `${count(total, "center")}, page ${pages.number}`,
  );
});

async function renew(old, centers, signal) {
  const { center_id } = old;
  const listed = centers.find((center) => center.center_id === center_id);
  return listed ?? (await lookUp("api/center", { center_id }, signal)).center ?? old;
}

const notice = (text) => element("tr", {}, element("td", { colSpan: 4, className: "quiet" }, text));

const row = (center) =>
  element(
    "tr",
    {},
    element("td", {}, centerLink(center.center_id)),
    element("td", {}, bar(center)),
    element("td", { className: "number" }, loadOf(center)),
    element("td", {}, badge(center.state)),
  );

function turn() {
  shown = [];
  rows.closest(".scrolls").scrollTop = 0;
  table.now();
}

export function restartTable() {
  $("center-state").value = chosen.state ?? "";
  pages.reset();
  turn();
}

afterUse(rows, table.soon);
watch(["state"], restartTable);
$("center-state").onchange = ({ target }) => choose({ state: target.value || null });
