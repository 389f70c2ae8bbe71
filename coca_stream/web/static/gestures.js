// Mouse, fingers and keys on the map. Plotly's own handling has no pinch and no keys, and knows of no tiles.

import { apart } from "./view.js";

const SLIP = 4; // pixels that a click may move
const STRIDE = 80;
const KEYS = {
  ArrowLeft: (map) => map.move(STRIDE, 0),
  ArrowRight: (map) => map.move(-STRIDE, 0),
  ArrowUp: (map) => map.move(0, STRIDE),
  ArrowDown: (map) => map.move(0, -STRIDE),
  "+": (map) => map.zoom(2),
  "=": (map) => map.zoom(2),
  "-": (map) => map.zoom(0.5),
  0: (map) => map.showAll(),
};

/** `map` has move(right, down), zoom(factor, pixel), showAll(), point(pixel or null) and pick(pixel). */
export function steer(surface, map) {
  const pointers = new Map();
  let dragged = false;

  function pixel({ clientX, clientY }) {
    const { left, top } = surface.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  surface.onpointerdown = (event) => {
    if (event.button !== 0) return;
    surface.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, pixel(event));
    dragged = pointers.size > 1;
  };
  surface.onpointermove = (event) => {
    const [before, now] = [pointers.get(event.pointerId), pixel(event)];
    if (!before) return map.point(now);
    if (!dragged && apart(before, now) < SLIP) return;
    dragged = true;
    const other = [...pointers.values()].find((each) => each !== before);
    pointers.set(event.pointerId, now);
    if (other) map.zoom(Math.max(apart(now, other), 1) / Math.max(apart(before, other), 1), other);
    else map.move(now[0] - before[0], now[1] - before[1]);
  };
  surface.onpointerup = (event) => pointers.delete(event.pointerId) && !dragged && map.pick(pixel(event));
  surface.onpointercancel = (event) => pointers.delete(event.pointerId);
  surface.onpointerleave = () => map.point(null);
  surface.ondblclick = (event) => map.zoom(2, pixel(event));
  surface.onwheel = (event) => {
    event.preventDefault();
    map.zoom(2 ** (-event.deltaY / (event.deltaMode ? 8 : 240)), pixel(event));
  };
  surface.onkeydown = (event) => {
    if (!(event.key in KEYS) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    KEYS[event.key](map);
  };
}
