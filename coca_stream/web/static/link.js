// What the user has chosen lives in the page's address, so a link shares it and the Back button undoes it.

import { query } from "./api.js";

const KEYS = ["stream", "id", "center", "view", "state", "period"];
const watchers = [];

/** Each key's text, or null. */
export const chosen = read();

function read() {
  const given = new URLSearchParams(location.search);
  return Object.fromEntries(KEYS.map((key) => [key, given.get(key)]));
}

function follow() {
  const before = { ...chosen };
  Object.assign(chosen, read());
  for (const [keys, callback] of watchers) if (keys.some((key) => chosen[key] !== before[key])) callback();
}

export function watch(keys, callback) {
  watchers.push([keys, callback]);
}

export const linkTo = (changes) => `?${query({ ...chosen, ...changes })}`;

/** With `replace`, it is no step in the browser's history. */
export function choose(changes, { replace = false } = {}) {
  history[replace ? "replaceState" : "pushState"](null, "", linkTo(changes));
  follow();
}

addEventListener("popstate", follow);
document.addEventListener("click", (event) => {
  const link = event.target.closest('a[href^="?"]');
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  // The link may be older than the last move of the map.
  const given = new URLSearchParams(link.search);
  choose({ id: given.get("id"), center: given.get("center") });
});
