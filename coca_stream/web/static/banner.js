// Says whether the page can be trusted.

import { $, element, fill } from "./dom.js";
import { count } from "./words.js";

const LATE = 5; // seconds
const STATES = {
  live: "Live",
  catching_up: "Catching up",
  blocked: "Held up",
  waiting: "Waiting",
  disconnected: "No Kafka",
  failing: "Failing",
};
const LOST = "The connection to `coca-stream serve` is lost, so this page is out of date. Trying again.";

const failures = new Map();
let index;

/** `latest` is the API's word on its index, or null without a connection. */
export function showIndex(latest) {
  index = latest;
  draw();
}

export function showFailure(source, error) {
  if (error) failures.set(source, error.message);
  else if (!failures.delete(source)) return;
  draw();
}

/** The server marks commands as the manual does. */
const prose = (text) =>
  text.split(/`([^`]+)`/).map((part, place) => (place % 2 ? element("code", {}, part) : part));

function warnings({ notes, behind, seconds_behind, state }) {
  const lag = [
    state === "catching_up" && behind > 0 && `About ${count(behind, "record")} to go.`,
    seconds_behind > LATE &&
      `This page shows how things were ${count(Math.round(seconds_behind), "second")} ago.`,
  ];
  const failed = [...new Set(failures.values())].map((cause) => `Part of the page is out of date: ${cause}`);
  return [...notes.map((note) => note.message), lag.filter(Boolean).join(" "), ...failed].filter(Boolean);
}

function draw() {
  if (index === undefined) return;
  const state = index ? (STATES[index.state] ?? index.state) : "Disconnected";
  fill($("state"), index?.state === "live" && !index.complete ? "Live, but incomplete" : state);
  $("state").className = index?.complete ? "live" : "";
  fill(
    $("banner"),
    (index ? warnings(index) : [LOST]).map((line) => element("p", {}, prose(line))),
  );
  document.body.classList.toggle("stale", !index);
}
