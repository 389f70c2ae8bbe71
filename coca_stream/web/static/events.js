// The list of recent events.

import { $, afterUse, element, fill, inUse } from "./dom.js";
import { deed, pointLink, time } from "./parts.js";

export const MOST_EVENTS = 20;

const list = $("event-list");
let recent = [];

/** `anew` is for a connection's first message, as the index may have been built again since the last. */
export function addEvents(events, anew) {
  recent = [...events.toReversed(), ...(anew ? [] : recent)].slice(0, MOST_EVENTS);
  if (anew) list.replaceChildren();
  draw();
}

function draw() {
  const still = list.querySelector("time") !== null && inUse(list);
  fill($("events-note"), still && "Paused while you are on it");
  if (!still)
    fill(list, recent.length ? recent.map(row) : element("li", { className: "quiet" }, "None yet."));
}

function row(event) {
  const subject =
    event.point_id === null ? event.kind === "rejected" && "A record" : pointLink(event.point_id);
  return element("li", { title: event.message ?? "" }, time(event.time), subject, " ", deed(event));
}

afterUse(list, draw);
