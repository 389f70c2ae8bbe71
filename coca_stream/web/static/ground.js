// What lies under the centers: a grid, and for places a scale and any tiles.

import { $, colour, element, fill } from "./dom.js";
import { clamp, latitude, mercator, wrapped } from "./view.js";
import { rounded } from "./words.js";

const TILE = 256;
const DEEPEST = 19;
const KM_A_DEGREE = 111.195;
const GRID = 130; // pixels between lines, at most

const tiles = new Map();

/** The greatest of 1, 2, 5, 10, 20 and so on that is no greater. */
function round(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((digit) => digit * power <= value) ?? 1);
}

function steps(from, to, step) {
  const first = Math.ceil(from / step);
  return Array.from(
    { length: Math.max(Math.floor(to / step) - first + 1, 0) },
    (_, place) => (first + place) * step,
  );
}

/** Plotly's two axes. Those of a projection have no meaning, and so no numbers. */
export function axes(view, projection, tiled) {
  const shared = {
    showgrid: !tiled,
    gridcolor: colour("grid"),
    zeroline: false,
    exponentformat: "e", // Plotly raises an exponent by a style that the policy forbids
    minexponent: 7,
    ticklabelposition: "inside",
    tickfont: { size: 10, color: colour("quiet") },
  };
  const step = round(1.4 * GRID * view.unit);
  const xaxis = {
    ...shared,
    range: view.xRange,
    dtick: step,
    showticklabels: !tiled && projection !== "projected",
  };
  const yaxis = { ...xaxis, range: view.yRange, visible: projection !== "line" };
  if (view.geographic) {
    const degrees = (value, sides) =>
      `${Math.abs(+value.toFixed(6))}°${value % 180 ? sides[+(value < 0)] : ""}`;
    const [south, north] = view.yRange.map((y) => latitude(clamp(y, -180, 180)));
    const [meridians, parallels] = [
      steps(...view.xRange, step > 20 ? 90 : step),
      steps(south, north, Math.min(step, 30)),
    ];
    Object.assign(xaxis, {
      tickmode: "array",
      tickvals: meridians,
      ticktext: meridians.map((x) => degrees(wrapped(x), "EW")),
    });
    Object.assign(yaxis, {
      tickmode: "array",
      tickvals: parallels.map(mercator),
      ticktext: parallels.map((y) => degrees(y, "NS")),
    });
  }
  return { xaxis, yaxis };
}

export function drawScale(view) {
  $("scale").hidden = !view.geographic || view.span > 60; // no one scale fits a continent
  if ($("scale").hidden) return;
  const pixel = view.unit * KM_A_DEGREE * Math.cos((latitude(view.y) * Math.PI) / 180);
  const length = round(GRID * pixel);
  $("scale").style.width = `${length / pixel}px`;
  fill($("scale"), length < 1 ? `${rounded(1000 * length)} m` : `${rounded(length)} km`);
}

/** With no `template`, it takes them away. */
export function drawTiles(view, template, credit) {
  const wanted = new Map(template ? tilesOf(view, template) : []);
  for (const [key, image] of tiles) {
    if (wanted.has(key)) continue;
    image.remove();
    tiles.delete(key);
  }
  for (const [key, { src, style }] of wanted) {
    if (!tiles.has(key)) {
      // Public servers want to know the site that asks. They are not told the stream or the id.
      const image = element("img", {
        alt: "",
        referrerPolicy: "origin",
        src,
        onerror: () => (image.hidden = true),
      });
      tiles.set(key, $("tiles").appendChild(image));
    }
    tiles.get(key).style.cssText = style;
  }
  $("credit").hidden = !(template && credit);
  fill($("credit"), credit);
}

function* tilesOf(view, template) {
  const z = clamp(Math.round(Math.log2(360 / (TILE * view.unit))), 0, DEEPEST);
  const [across, side] = [2 ** z, 360 / 2 ** z];
  const between = (from, to) => steps(Math.floor(from / side), Math.floor(to / side), 1);
  const corner = (column, row) => view.pixel([column * side - 180, 180 - row * side]).map(Math.round);
  for (const row of between(180 - view.yRange[1], 180 - view.yRange[0]).filter(
    (row) => row >= 0 && row < across,
  )) {
    for (const column of between(view.xRange[0] + 180, view.xRange[1] + 180)) {
      const [[left, top], [right, bottom]] = [corner(column, row), corner(column + 1, row + 1)];
      const numbers = { z, x: ((column % across) + across) % across, y: row };
      const src = template.replace(/\{([zxy])\}/g, (_, name) => numbers[name]);
      yield [
        `${z}/${column}/${row}`,
        { src, style: `left: ${left}px; top: ${top}px; width: ${right - left}px; height: ${bottom - top}px` },
      ];
    }
  }
}
