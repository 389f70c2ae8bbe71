// Rates, room and rejections over time.

import { lookUp, paced } from "./api.js";
import { $, colour, element, fill, quoted } from "./dom.js";
import { choose, chosen, watch } from "./link.js";
import { canvas, literal, onNewLook, plotly } from "./plotting.js";
import { number, rounded, sum } from "./words.js";

const BUCKETS = 180;
const MOST_REASONS = 4; // the others share a colour

export const charts = paced(2000, async (signal) => {
  const parameters = { stream: chosen.stream, seconds: $("period").value || 900, limit: BUCKETS };
  const { step, buckets = [] } = await lookUp("api/history", parameters, signal);
  const library = await plotly();
  if (signal.aborted || $("board").hidden) return;
  // The last bucket is still filling, and would show as a drop in every rate.
  const ended = buckets.length > 1 ? buckets.slice(0, -1) : buckets;
  const rate = (name, tone, of) =>
    series(
      name,
      tone,
      ended,
      (bucket) => of(bucket) / step,
      (values) => rounded(values.at(-1)),
    );
  const level = (name, tone) =>
    series(
      name,
      tone,
      buckets,
      (bucket) => bucket[name],
      (values) => number(values.at(-1)),
    );
  const line = { mode: ended.length > 2 ? "lines" : "lines+markers", line: { width: 1.6 } };

  draw(library, $("rates"), line, [
    rate("assigned", "accent", (bucket) => bucket.assigned),
    rate("left", "idle", (bucket) => bucket.left),
    rate("rejected", "full", (bucket) => sum(Object.values(bucket.rejected))),
  ]);
  draw(library, $("room"), { ...line, stackgroup: "capacity" }, [
    level("load", "accent"),
    level("room", "idle"),
  ]);
  draw(library, $("rejections"), { type: "bar", width: 900 * step }, byReason(buckets), buckets, step);
});

function series(name, tone, buckets, of, summary) {
  const y = buckets.map(of);
  return {
    name,
    tint: colour(tone),
    x: buckets.map((bucket) => new Date(bucket.time)),
    y,
    summary: y.length ? summary(y) : "",
  };
}

/** The commonest reasons. They are coloured in the order of their names, so that overtaking changes no colour. */
function byReason(buckets) {
  const totals = new Map();
  for (const [reason, times] of buckets.flatMap((bucket) => Object.entries(bucket.rejected))) {
    totals.set(reason, (totals.get(reason) ?? 0) + times);
  }
  const ranked = [...totals.keys()].sort((one, other) => totals.get(other) - totals.get(one));
  const groups = ranked
    .splice(0, MOST_REASONS)
    .sort()
    .map((reason) => [reason, [reason]]);
  if (ranked.length) groups.push(["others", ranked]);
  return groups.map(([name, reasons], place) => {
    const of = (bucket) => sum(reasons.map((reason) => bucket.rejected[reason] ?? 0));
    return series(name, `series-${place}`, buckets, of, (values) => number(sum(values)));
  });
}

/** Bars are given the `buckets` and `step`, so that their axis has the lines' times even where they are none. */
function draw(library, figure, style, all, buckets = [], step = 0) {
  const holder = figure.querySelector(".chart");
  const axis = { fixedrange: true, zeroline: false, automargin: true, gridcolor: colour("grid"), nticks: 4 };
  const range = buckets.length
    ? [buckets[0].time - 500 * step, buckets.at(-1).time + 500 * step].map((time) => new Date(time))
    : undefined;
  const some = all.filter(({ y }) => y.length);
  const highest = Math.max(0, ...some.flatMap(({ y }) => y));
  const traces = some.map(({ name, tint, x, y }) => ({
    ...structuredClone(style),
    name: literal(name),
    x,
    y,
    marker: { color: tint },
  }));
  const layout = {
    ...canvas(holder),
    margin: { l: 30, r: 6, t: 8, b: 20 },
    xaxis: {
      ...axis,
      type: "date",
      range,
      nticks: Math.floor(holder.clientWidth / 70),
      showgrid: false,
      tickangle: 0,
      visible: some.length > 0,
      tickformatstops: TICKS,
      hoverformat: "%b %-d, %H:%M:%S",
    },
    yaxis: {
      ...axis,
      rangemode: "tozero",
      ticklabelstandoff: 4,
      range: highest ? undefined : [0, 1],
      tickformat: highest < 10_000 ? ",~f" : "~s",
      visible: some.length > 0,
      hoverformat: ",.2~f",
    },
    annotations: some.length
      ? []
      : [{ text: "None in this time", showarrow: false, xref: "paper", yref: "paper", x: 0.5, y: 0.5 }],
    barmode: "stack",
    dragmode: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { color: colour("text") } },
  };
  library.react(holder, traces, layout, { displayModeBar: false });
  const key = ({ name, tint, summary }) =>
    element(
      "span",
      {},
      element("i", { className: "mark", style: `background: ${tint}` }),
      quoted(name),
      " ",
      element("b", {}, summary),
    );
  fill(figure.querySelector("figcaption"), some.map(key));
}

const TICKS = [
  { dtickrange: [null, 59_999], value: "%H:%M:%S" },
  { dtickrange: [60_000, 86_399_999], value: "%H:%M" },
  { dtickrange: [86_400_000, null], value: "%b %-d" },
];

export function restartCharts() {
  $("period").value = chosen.period ?? "";
  charts.now();
}

watch(["period"], restartCharts);
onNewLook($("charts"), () => $("board").hidden || charts.now());
$("period").onchange = ({ target }) => choose({ period: target.value || null });
