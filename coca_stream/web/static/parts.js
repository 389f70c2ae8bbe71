// Small pieces that several cards show.

import { element, fill, quoted } from "./dom.js";
import { linkTo } from "./link.js";
import { moment, number, percent } from "./words.js";

const MOST_NAMES = 20_000;
const names = new Map(); // events have a center's id alone

export function learnNames(centers) {
  if (names.size > MOST_NAMES) names.clear();
  for (const { center_id, name } of centers)
    name === null ? names.delete(center_id) : names.set(center_id, name);
}

export const nameOf = (id) => names.get(id) ?? `center ${id}`;
export const centerLink = (id) =>
  element("a", { href: linkTo({ id: null, center: id }) }, quoted(nameOf(id)));
export const pointLink = (id) => element("a", { href: linkTo({ id, center: null }) }, quoted(id));
export const time = (milliseconds) => element("time", {}, moment(milliseconds));
export const badge = (state) =>
  element("span", { className: "state" }, element("i", { className: `mark ${state}` }), ` ${state}`);

export const loadOf = ({ load, capacity, exact }) =>
  `${exact === false ? "≈ " : ""}${number(load)} / ${capacity === null ? "?" : number(capacity)}`;

export function bar(center) {
  const filled = element("i", { style: `width: ${percent(center)}` });
  return element(
    "span",
    { className: `bar ${center.state}`, role: "img", ariaLabel: percent(center) },
    filled,
  );
}

/** What happened, in words that follow the point's id, if the event has one. */
export function deed({ kind, center_id, point_id, reason }) {
  if (kind === "rejected")
    return element("span", { className: "rejected" }, "was rejected: ", quoted(reason));
  const center = centerLink(center_id);
  const ofPoint = {
    assigned: "went to",
    repeat: "came again, and stays at",
    released: "was released from",
    expired: "expired at",
    opened: "opened",
  };
  if (point_id !== null && kind in ofPoint) return [`${ofPoint[kind]} `, center];
  return [center, ` was ${kind}`];
}

/** Previous and Next for a list that the API gives in pages. */
export class Pages {
  #cursors = [];
  #next = null;

  constructor(holder, turned) {
    [this.caption, this.back, this.forth] = holder.children;
    this.back.onclick = () => this.#cursors.pop() !== undefined && turned();
    this.forth.onclick = () => {
      if (this.#next === null) return;
      this.#cursors.push(this.#next);
      this.#next = null;
      turned();
    };
  }

  get after() {
    return this.#cursors.at(-1);
  }

  get number() {
    return this.#cursors.length + 1;
  }

  reset() {
    this.#cursors = [];
    this.#next = null;
  }

  show(next, caption) {
    this.#next = next;
    // Not `disabled`, which would drop the keyboard's focus.
    this.back.ariaDisabled = !this.#cursors.length;
    this.forth.ariaDisabled = next === null;
    fill(this.caption, caption);
  }
}
