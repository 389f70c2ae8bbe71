// The map. While the user moves it, the last picture is only shifted and scaled; it is drawn again at rest.

import { ask, lookUp, paced } from "./api.js";
import { $, element, fill, quoted } from "./dom.js";
import { steer } from "./gestures.js";
import { axes, drawScale, drawTiles } from "./ground.js";
import { choose, chosen, watch } from "./link.js";
import { arrange, drawLabels, traces } from "./marks.js";
import { learnNames, loadOf, nameOf } from "./parts.js";
import { canvas, onNewLook, plotly } from "./plotting.js";
import { View, apart, clamp } from "./view.js";
import { count, number, percent } from "./words.js";

const MOST_MARKS = 1500; // SVG, as Plotly's WebGL needs `unsafe-eval`
const PIXELS_A_MARK = 300;
const PIXELS_A_CELL = 17;
const REST = 120; // milliseconds
const REACH = 8; // pixels around a mark that count as on it
const PROJECTIONS = { projected: "a flat view: far centers can look near", line: "one dimension" };

const surface = $("map");
let settings = null;
let answer = null; // the API's last
let drawn = null; // the view of the picture
let moving = null; // the view that a gesture has reached
let marks = [];
let singled = null; // the center that the details show
let asked = false; // whether the user has chosen anew since
let sought = false; // whether it has yet to be brought into view
let pointer = null;
let timer;

const frame = () => ({
  width: surface.clientWidth,
  height: surface.clientHeight,
  geographic: answer.projection === "geographic",
});

/** Until the user moves it, it shows all centers. */
const current = () =>
  moving ?? View.parse(frame(), chosen.view) ?? View.around(frame(), answer.extent ?? [-1, -1, 1, 1]);

export const map = paced(150, async (signal) => {
  if (!surface.clientWidth || moving) return;
  const limit = clamp(
    Math.round((surface.clientWidth * surface.clientHeight) / PIXELS_A_MARK),
    300,
    MOST_MARKS,
  );
  const cells = clamp(
    Math.round(Math.max(surface.clientWidth, surface.clientHeight) / PIXELS_A_CELL),
    1,
    100,
  );
  // What a link's view means depends on the projection, which only a first answer tells.
  const unsure = !answer && chosen.view !== null;
  const box = answer && chosen.view !== null ? current().box.join(",") : null;
  const [fresh] = await Promise.all([
    lookUp("api/map", { stream: chosen.stream, box, limit, cells }, signal),
    plotly(),
  ]);
  settings ??= await ask("static/settings.json");
  if (signal.aborted) return;
  if (fresh.problem) return fill($("map-caption"), fresh.problem.message);
  answer = fresh;
  learnNames(answer.centers);
  if (unsure) map.now();
  else if (!moving) draw();
});

function draw() {
  if (!answer || !surface.clientWidth) return;
  const view = current();
  const own = singled?.x == null ? null : arrange(view, { centers: [singled], cells: [] })[0];
  if (own && sought) {
    sought = false;
    if (!view.shows(own.pixel))
      return choose({ view: new View(view.frame, ...own.place, view.span).toString() }, { replace: true });
  }
  marks = arrange(view, answer);
  // A closed center, or one within a cell, is not among the marks.
  let ring = own && marks.find((mark) => mark.center_id === own.center_id);
  if (own && !ring) marks.push((ring = { ...own, size: 14 }));

  const tiles = view.geographic ? settings.tiles : null;
  const layout = {
    ...canvas(surface),
    margin: { l: 0, r: 0, t: 0, b: 0 },
    ...axes(view, answer.projection, Boolean(tiles)),
  };
  window.Plotly.react($("marks"), traces(marks, ring), layout, { staticPlot: true });
  drawLabels(marks);
  drawTiles(view, tiles, settings.credit);
  drawScale(view);
  drawn = view;
  $("sheet").style.transform = "";
  describe();
  point(pointer);
}

function describe() {
  const { total, cells, extent, projection, exact } = answer;
  const parts = [
    extent ? `${count(total, "center")}${chosen.view === null ? "" : " in this area"}` : "No center yet",
    cells.length > 0 && "in groups, sized by their number",
    PROJECTIONS[projection],
    !exact && "loads are not exact",
  ];
  fill($("map-caption"), parts.filter(Boolean).join(" · "));
  $("legend").classList.toggle("cells", cells.length > 0);
}

function change(to) {
  if (!drawn) return;
  moving = to(current());
  const [left, top] = moving.pixel([drawn.x, drawn.y]);
  $("sheet").style.transform =
    `translate(${left - drawn.width / 2}px, ${top - drawn.height / 2}px) scale(${drawn.unit / moving.unit})`;
  point(null);
  clearTimeout(timer);
  timer = setTimeout(() => settle(moving.toString()), REST);
}

function settle(view) {
  clearTimeout(timer);
  moving = null;
  if (view === chosen.view) map.now();
  else choose({ view }, { replace: true });
}

function markAt(pixel) {
  const gap = (mark) => apart(mark.pixel, pixel);
  const near = $("sheet").style.transform ? [] : marks.filter((mark) => gap(mark) < mark.size / 2 + REACH);
  return near.sort((one, other) => gap(one) - gap(other))[0];
}

function point(pixel) {
  pointer = pixel;
  const mark = pixel && markAt(pixel);
  const tip = $("tip");
  tip.hidden = !mark;
  surface.classList.toggle("pointing", Boolean(mark));
  if (!mark) return;
  if (mark.count)
    fill(
      tip,
      element("b", {}, count(mark.count, "center")),
      `${number(mark.full)} full, ${percent(mark)} of their capacity in use`,
    );
  else fill(tip, element("b", {}, quoted(nameOf(mark.center_id))), `${loadOf(mark)}, ${mark.state}`);
  const [x, y] = mark.pixel;
  const above = y - mark.size / 2 - 8 - tip.offsetHeight;
  tip.style.left = `${clamp(x - tip.offsetWidth / 2, 4, drawn.width - tip.offsetWidth - 4)}px`;
  tip.style.top = `${above > 0 ? above : y + mark.size / 2 + 8}px`;
}

const controls = {
  move: (right, down) => change((view) => view.moved(right, down)),
  zoom: (factor, pixel) => change((view) => view.zoomed(factor, pixel)),
  showAll: () => settle(null),
  point,
  pick(pixel) {
    const mark = markAt(pixel);
    if (mark?.count) controls.zoom(4, mark.pixel);
    else if (mark) choose({ id: null, center: mark.center_id });
  },
};

/** Rings a center, or none. One that the user has just chosen is brought into view; a link's view is left as it is. */
export function single(center) {
  const another = center?.center_id !== singled?.center_id;
  singled = center;
  if (center) [sought, asked] = [sought || asked, false];
  if (another || sought) draw();
}

export function restartMap() {
  clearTimeout(timer);
  answer = drawn = moving = singled = null;
  marks = [];
  window.Plotly?.purge($("marks"));
  drawLabels([]);
  map.now();
}

steer(surface, controls);
watch(["view"], () => answer && map.now());
watch(["id", "center"], () => (asked = true));
onNewLook(surface, () => surface.clientWidth && map.now());
$("zoom-in").onclick = () => controls.zoom(2);
$("zoom-out").onclick = () => controls.zoom(0.5);
$("zoom-all").onclick = controls.showAll;
