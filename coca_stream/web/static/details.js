// The search, and the card for the point or the center that is chosen.

import { lookUp, paced } from "./api.js";
import { $, afterUse, element, fill, inUse, quoted } from "./dom.js";
import { choose, chosen, linkTo, watch } from "./link.js";
import { single } from "./map.js";
import { Pages, badge, bar, centerLink, deed, learnNames, loadOf, nameOf, pointLink, time } from "./parts.js";
import { count, number, rounded } from "./words.js";

const PAGE = 20;
const MOST_COORDINATES = 16;
const members = $("member-list");
const pages = new Pages($("member-pages"), turn);
let geographic = false;
let origin = null; // where the keyboard was before the card opened

export const details = paced(250, async (signal) => {
  const { stream, id, center: center_id } = chosen;
  if (id === null && center_id === null) {
    $("details").hidden = true;
    return single(null);
  }
  const answer = await (id === null
    ? lookUp("api/center", { center_id }, signal)
    : lookUp("api/point", { stream, id }, signal));
  const { center = null, problem } = answer;
  // A link may name a center alone.
  if (center && center.stream !== stream) return choose({ stream: center.stream }, { replace: true });
  if (center) learnNames([center]);
  const held =
    center &&
    (await lookUp(
      "api/center/points",
      { center_id: center.center_id, after: pages.after, limit: PAGE },
      signal,
    ));

  fill($("details-title"), quoted(id ?? nameOf(center?.center_id ?? center_id)));
  fill($("verdict"), problem ? problem.message : id !== null && verdict(answer));
  $("verdict").className = problem || answer.status === "rejected" ? "trouble" : "";
  if (!inUse($("story")))
    fill(
      $("story"),
      (answer.events ?? []).map((event) => element("li", {}, time(event.time), deed(event))),
    );
  fill($("center"), center && [id !== null && element("h3", {}, "Its center now"), facts(center)]);
  showMembers(held);
  if ($("details").hidden) open();
  single(center);
});

function verdict({ status, center_id, distance, weight, reason, message }) {
  if (status === "rejected") return [element("b", {}, "Rejected: ", quoted(reason)), ". ", quoted(message)];
  const lead = { held: "Held by", released: "Released from", expired: "Expired at" }[status] ?? "Assigned to";
  return [
    element("b", {}, `${lead} `, centerLink(center_id)),
    distance !== null && `, ${away(distance)}`,
    weight > 1 && `, with a weight of ${number(weight)}`,
    status === "assigned" ? ". Whether it has left since is not known." : ".",
  ];
}

const away = (distance) =>
  geographic ? `${rounded(distance)} km away` : `at a distance of ${rounded(distance)}`;

function facts(center) {
  const { center_id, coordinates, room, state, exact } = center;
  const more =
    coordinates?.length > MOST_COORDINATES
      ? ` and ${count(coordinates.length - MOST_COORDINATES, "other")}`
      : "";
  const rows = [
    [
      "Load",
      `${loadOf(center)}, room for ${number(room)}${exact ? "" : ". Some of its events are missing."}`,
    ],
    ["State", badge(state)],
    [
      "Place",
      coordinates
        ? coordinates
            .slice(0, MOST_COORDINATES)
            .map((value) => +value.toPrecision(8))
            .join(", ") + more
        : "not known yet",
    ],
    ["Center id", String(center_id)],
  ];
  return [
    bar(center),
    element(
      "dl",
      {},
      rows.map(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]),
    ),
  ];
}

function showMembers(held) {
  $("members").hidden = !held?.points;
  if (!held?.points || (members.hasChildNodes() && inUse(members))) return;
  const row = (point) =>
    element(
      "li",
      {},
      pointLink(point.id),
      element("span", { className: "quiet" }, time(point.time), `, ${away(point.distance)}`),
    );
  fill(members, held.points.map(row));
  pages.show(held.next, `${held.points.length ? "Page" : "None on page"} ${pages.number}`);
}

function open() {
  $("details").hidden = false;
  if (origin?.closest("#board")) $("details").focus({ preventScroll: true });
  $("details").scrollIntoView({ block: "nearest" });
}

function turn() {
  members.replaceChildren();
  details.now();
}

export function restartDetails() {
  const inside = $("details").contains(document.activeElement);
  if (inside)
    $("details").focus({ preventScroll: true }); // the link that was followed is about to go
  else origin = document.activeElement;
  $("id").value = chosen.id ?? "";
  $("close").href = linkTo({ id: null, center: null });
  $("story").replaceChildren();
  pages.reset();
  turn();
  if (inside && $("details").hidden) origin?.focus();
}

export function useUnitsOf(stream) {
  if (geographic !== stream.geographic) details.soon();
  geographic = stream.geographic;
}

for (const list of [members, $("story")]) afterUse(list, details.soon);
watch(["id", "center"], restartDetails);

$("search").onsubmit = (event) => {
  event.preventDefault();
  if ($("id").value === chosen.id) details.now();
  else choose({ id: $("id").value, center: null });
};

document.addEventListener("keydown", (event) => {
  if (event.key === "Escape" && !$("details").hidden) choose({ id: null, center: null });
  if (event.key === "/" && !event.target.matches("input")) {
    event.preventDefault();
    $("id").focus();
    $("id").select();
  }
});
