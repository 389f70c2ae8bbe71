// A stream's totals, or what stands in the board's place where there is no stream.

import { lookUp, paced } from "./api.js";
import { useUnitsOf } from "./details.js";
import { $, element, fill } from "./dom.js";
import { chosen } from "./link.js";
import { count, number, percent, sum } from "./words.js";

export const totals = paced(250, async (signal) => {
  const { stream, problem } = await lookUp("api/stream", { stream: chosen.stream }, signal);
  if (problem) return showEmpty("Nothing of this stream yet", element("p", {}, problem.message));
  const reasons = Object.entries(stream.rejected).sort((one, other) => other[1] - one[1]);
  const tile = (name, value, remark) =>
    element(
      "div",
      { className: "card" },
      element("dt", {}, name),
      element("dd", {}, element("b", {}, stream.exact ? "" : "≈ ", value), " ", element("small", {}, remark)),
    );
  fill(
    $("totals"),
    tile("Points held", number(stream.held), `of ${number(stream.points)} assigned`),
    tile("Capacity in use", percent(stream), `of ${number(stream.capacity)}`),
    tile("Room", number(stream.room), "in open centers"),
    tile("Full", number(stream.full), `of ${count(stream.centers, "center")}`),
    tile(
      "Rejected",
      number(sum(Object.values(stream.rejected))),
      reasons.length > 0 && `${reasons.length > 1 ? "most as" : "as"} ${reasons[0][0]}`,
    ),
  );
  useUnitsOf(stream);
  showBoard(true);
});

export function showEmpty(title, text) {
  fill($("empty-title"), title);
  fill($("empty-text"), text);
  showBoard(false);
}

function showBoard(shown) {
  $("board").hidden = $("search").hidden = !shown;
  $("empty").hidden = shown;
}
