// Keeps the feed of events open.

import { address } from "./api.js";

const SILENCE = 7000; // the server speaks every two seconds
const RETRY = 1000;

let close = () => {};
let reopen = () => {};

/** Calls `heard(answer, isFirst)` with each message, and `lost()` whenever the connection fails. */
export function listen(parameters, heard, lost) {
  close();
  reopen = () => listen(parameters, heard, lost);
  // A browser has six connections to a server for all its tabs, so a hidden one gives its own back.
  if (document.hidden) return;
  const source = new EventSource(address("api/live", parameters));
  let timer = setTimeout(fail, SILENCE);
  let first = true;

  close = () => {
    source.close();
    clearTimeout(timer);
  };

  // The browser's own retries end at a proxy's first error, and notice no silence.
  function fail() {
    close();
    timer = setTimeout(reopen, RETRY);
    lost();
  }

  source.onerror = fail;
  source.onmessage = ({ data }) => {
    clearTimeout(timer);
    timer = setTimeout(fail, SILENCE);
    heard(JSON.parse(data), first);
    first = false;
  };
}

document.addEventListener("visibilitychange", () => reopen());
