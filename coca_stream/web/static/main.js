// The feed only tells that something has happened. Each card then asks the API, so none adds up events by itself.

import { showIndex } from "./banner.js";
import { restartTable, table } from "./centers.js";
import { charts, restartCharts } from "./charts.js";
import { details, restartDetails } from "./details.js";
import { MOST_EVENTS, addEvents } from "./events.js";
import { chosen, watch } from "./link.js";
import { listen } from "./live.js";
import { map, restartMap } from "./map.js";
import { streams } from "./streams.js";
import { totals } from "./totals.js";

let trust = "";

function heard({ index, events }, first) {
  showIndex(index);
  streams.soon();
  if (chosen.stream === null) return events.length && streams.now();
  addEvents(events, first);
  charts.soon(); // time passes without events too
  const before = trust;
  trust = JSON.stringify([index.state, index.complete, index.notes]);
  if (first || events.length || trust !== before)
    for (const card of [totals, map, details, table]) card.soon();
}

function start() {
  listen({ stream: chosen.stream, limit: MOST_EVENTS }, heard, () => showIndex(null));
  streams.now();
  if (chosen.stream === null) return;
  addEvents([], true);
  totals.now();
  for (const restart of [restartMap, restartDetails, restartTable, restartCharts]) restart();
}

watch(["stream"], start);
start();
