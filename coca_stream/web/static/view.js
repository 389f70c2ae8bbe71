// Which part of the plane is on the screen. Places lie on Mercator's plane, in degrees, as a tile server's do.

const RADIAN = 180 / Math.PI;
const POLE = 85.0511; // where the tiles end
const MARGIN = 44; // pixels around the centers, for their marks and names

export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
export const apart = ([x0, y0], [x1, y1]) => Math.hypot(x1 - x0, y1 - y0);
export const mercator = (latitude) => RADIAN * Math.asinh(Math.tan(clamp(latitude, -POLE, POLE) / RADIAN));
export const latitude = (y) => RADIAN * Math.atan(Math.sinh(y / RADIAN));
export const wrapped = (longitude) => longitude - 360 * Math.floor((longitude + 180) / 360);

export class View {
  /** `x` and `y` are in the middle, and `span` is what the shorter side of the `frame` covers. */
  constructor(frame, x, y, span) {
    const { width, height, geographic } = frame;
    // Past these, a pixel is finer than the numbers, or the world is a speck.
    const finest = geographic ? 1e-4 : Math.max(1e-10 * Math.max(Math.abs(x), Math.abs(y)), 1e-300);
    Object.assign(this, { frame, width, height, geographic, x, y: geographic ? clamp(y, -180, 180) : y });
    this.span = clamp(span, finest, geographic ? 480 : 1e300);
    this.unit = this.span / Math.min(width, height); // of a pixel
  }

  static around(frame, [x0, y0, x1, y1]) {
    if (frame.geographic) [y0, y1] = [mercator(y0), mercator(y1)];
    const inner = (side) => Math.max(side - 2 * MARGIN, side / 2);
    const unit = Math.max((x1 - x0) / inner(frame.width), (y1 - y0) / inner(frame.height));
    const span = unit * Math.min(frame.width, frame.height) || (frame.geographic ? 0.1 : 2);
    return new View(frame, (x0 + x1) / 2, (y0 + y1) / 2, span);
  }

  /** From `toString`; null for anything else. */
  static parse(frame, text) {
    const numbers = (text ?? "").split("_").map(Number);
    return numbers.length === 3 && numbers.every(Number.isFinite) && numbers[2] > 0
      ? new View(frame, ...numbers)
      : null;
  }

  toString() {
    const near = (value) =>
      +value.toPrecision(clamp(Math.ceil(Math.log10(Math.abs(value) / this.span)) + 5, 1, 17));
    return [near(this.x), near(this.y), near(this.span)].join("_");
  }

  get xRange() {
    return [-1, 1].map((side) => this.x + (side * this.unit * this.width) / 2);
  }

  get yRange() {
    return [-1, 1].map((side) => this.y + (side * this.unit * this.height) / 2);
  }

  /** The area as the API takes it. Across the date line, the longitudes go on past 180. */
  get box() {
    const [[x0, x1], [y0, y1]] = [this.xRange, this.yRange];
    if (!this.geographic) return [x0, y0, x1, y1];
    const [west, east] = x1 - x0 >= 360 ? [-180, 180] : [wrapped(x0), wrapped(x0) + x1 - x0];
    return [west, y0 < -179 ? -90 : latitude(y0), east, y1 > 179 ? 90 : latitude(y1)];
  }

  /** On the plane. A place is taken on the side of the date line that is nearer. */
  place({ x, y }) {
    return this.geographic ? [this.x + wrapped(x - this.x), mercator(y)] : [x, y];
  }

  /** From the top left corner. */
  pixel([x, y]) {
    return [this.width / 2 + (x - this.x) / this.unit, this.height / 2 - (y - this.y) / this.unit];
  }

  shows([left, top]) {
    return left >= 0 && left <= this.width && top >= 0 && top <= this.height;
  }

  moved(right, down) {
    return new View(this.frame, this.x - right * this.unit, this.y + down * this.unit, this.span);
  }

  /** What is at the pixel stays there. */
  zoomed(factor, [left, top] = [this.width / 2, this.height / 2]) {
    const [right, down] = [left - this.width / 2, top - this.height / 2];
    const { x, y } = this.moved(-right, -down);
    return new View(this.frame, x, y, this.span / factor).moved(right, down);
  }
}
