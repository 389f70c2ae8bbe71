// Numbers and times as text, in the reader's own notation.

const whole = new Intl.NumberFormat();
const short = new Intl.NumberFormat(undefined, { maximumSignificantDigits: 3 });
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const calendar = new Intl.DateTimeFormat(undefined, {
  dateStyle: "medium",
  timeStyle: "medium",
  hourCycle: "h23",
});

export const number = (value) => whole.format(value);
export const count = (value, thing) => `${number(value)} ${thing}${value === 1 ? "" : "s"}`;
export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const share = ({ load, capacity }) => (capacity ? Math.min(load / capacity, 1) : 0);

/** Rounded down, so that only what is full is at 100%. */
export const percent = (holder) => `${Math.floor(100 * share(holder) + 1e-9)}%`;

export const rounded = (value) =>
  value && (Math.abs(value) < 1e-4 || Math.abs(value) > 1e12) ? value.toExponential(2) : short.format(value);

export function moment(milliseconds) {
  const date = new Date(milliseconds);
  if (Number.isNaN(date.getTime())) return "";
  return (date.toDateString() === new Date().toDateString() ? clock : calendar).format(date);
}
