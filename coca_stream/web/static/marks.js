// How centers and cells look. No name goes to Plotly: names are text nodes over its picture.

import { $, colour, element, fill } from "./dom.js";
import { apart, clamp } from "./view.js";
import { share } from "./words.js";

const SYMBOLS = { open: "circle", full: "diamond", paused: "square", retired: "triangle-down" };
const MOST_LABELS = 80;
const SAMPLE = 50;
const LABEL = { height: 14, letter: 6.2, widest: 130 };

/** Each center or cell with its `place` on the plane, its `pixel`, and its `size`, whose square is in proportion. */
export function arrange(view, { centers, cells, step }) {
  const middle = (value, side) => (Math.floor(value / side) + 0.5) * side;
  // A mean place would shift with each new center.
  const things = cells.length
    ? cells.map((cell) => ({ ...cell, x: middle(cell.x, step[0]), y: middle(cell.y, step[1]) }))
    : centers;
  const amount = (thing) => thing.count ?? thing.capacity;
  const most = Math.max(1, ...things.map(amount));
  const marks = things.map((thing) => {
    const place = view.place(thing);
    return { state: thing.full === thing.count ? "full" : "open", ...thing, place, pixel: view.pixel(place) };
  });
  const largest = cells.length
    ? clamp(step[0] / view.unit, 11, 40)
    : clamp(1.2 * spacing(marks), marks.length > 200 ? 9 : 12, 28);
  for (const mark of marks) mark.size = Math.max(largest * Math.sqrt(amount(mark) / most), 0.4 * largest);
  return marks;
}

/** The pixels from a mark to the nearest other, as they are among the more crowded. */
function spacing(marks) {
  const nearest = (mark) =>
    marks.reduce(
      (least, other) => (other === mark ? least : Math.min(least, apart(mark.pixel, other.pixel))),
      Infinity,
    );
  const gaps = marks
    .slice(0, SAMPLE)
    .map(nearest)
    .sort((one, other) => one - other);
  return gaps[Math.floor(gaps.length / 3)];
}

export function traces(marks, ring) {
  const colorscale = [0, 1, 2].map((stop) => [stop / 2, colour(`fill-${stop}`)]);
  const styles = {
    open: (some) => ({
      color: some.map(share),
      colorscale,
      cmin: 0,
      cmax: 1,
      line: { color: colour("edge"), width: marks.length > 200 ? 0.5 : 1 },
    }),
    full: () => ({ color: colour("full") }),
  };
  const all = [...Map.groupBy(marks, (mark) => mark.state)].sort(
    ([one], [other]) => (one === "full") - (other === "full"),
  );
  const drawn = all.map(([state, some]) =>
    trace(state, some, {
      symbol: SYMBOLS[state] ?? "x",
      size: some.map((mark) => mark.size * (state === "open" ? 1 : 0.85)),
      color: colour("idle"),
      line: { color: colour("ground"), width: 1 },
      ...styles[state]?.(some),
    }),
  );
  if (ring)
    drawn.push(
      trace("chosen", [ring], {
        symbol: "circle-open",
        size: ring.size + 13,
        color: colour("text"),
        line: { width: 2.5 },
      }),
    );
  return drawn;
}

const trace = (name, marks, marker) => ({
  type: "scatter",
  mode: "markers",
  name,
  x: marks.map((mark) => mark.place[0]),
  y: marks.map((mark) => mark.place[1]),
  marker: { opacity: 1, ...marker },
});

/** Names under their centers, where they cover neither a center nor each other. */
export function drawLabels(marks) {
  const few = marks.length <= MOST_LABELS ? marks : [];
  const taken = few.map(({ pixel: [x, y], size }) => [
    x - size / 2,
    y - size / 2,
    x + size / 2,
    y + size / 2,
  ]);
  const labels = [];
  for (const {
    name,
    pixel: [x, y],
    size,
  } of few.filter((mark) => mark.name)) {
    const half = Math.min(name.length * LABEL.letter, LABEL.widest) / 2;
    const boxes = [y + size / 2 + 3, y - size / 2 - 3 - LABEL.height].map((top) => [
      x - half,
      top,
      x + half,
      top + LABEL.height,
    ]);
    const box = boxes.find(
      ([x0, y0, x1, y1]) =>
        !taken.some((other) => x0 < other[2] && other[0] < x1 && y0 < other[3] && other[1] < y1),
    );
    if (!box) continue;
    taken.push(box);
    labels.push(element("span", { style: `left: ${x}px; top: ${box[1]}px` }, name));
  }
  fill($("labels"), labels);
}
