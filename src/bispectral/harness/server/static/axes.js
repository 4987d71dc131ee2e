// What all the plots share: a canvas, scales with their ticks, and a frame of two axes.

import { format } from "./dom.js";

export const BLUE = "#0072b2";
export const BAND = "rgba(0, 114, 178, 0.25)";
export const RUNS = "rgba(0, 0, 0, 0.13)";
export const OUTSIDE = "#d55e00";
export const PIN_COLOURS = ["#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a"];
const MINUTE = 60_000; // milliseconds
const DAY = 1440 * MINUTE;

/** Clear the canvas, size it to its place on the page and to `height` pixels, and return its context and width. */
export function prepare(canvas, height) {
  const width = canvas.clientWidth;
  canvas.style.height = `${height}px`;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, width, height);
  pen.font = "12px system-ui, sans-serif";
  return [pen, width];
}

/** Return the least and greatest number in some lists, passing over nulls, and with `log` all that is not positive. */
export function extent(lists, log = false) {
  let [low, high] = [Infinity, -Infinity];
  for (const list of lists) {
    for (const value of list) {
      if (value === null || (log && value <= 0)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low <= high ? [low, high] : [];
}

/** A map from the values `low` to `high`, widened by the share `margin` each way, to the range from 0 to 1. */
export class Scale {
  constructor([low = 1, high = 1], { log = false, origin = null, margin = 0 } = {}) {
    this.log = log && low > 0;
    this.origin = origin;
    [low, high] = this.log ? [Math.log10(low), Math.log10(high)] : [low, high];
    const pad = high > low ? margin * (high - low) : Math.abs(low) / 20 || 1;
    [this.low, this.high] = [low - pad, high + pad];
  }

  share(value) {
    return ((this.log ? Math.log10(Math.max(value, 1e-300)) : value) - this.low) / (this.high - this.low);
  }

  value(share) {
    const position = this.low + share * (this.high - this.low);
    return this.log ? 10 ** position : position;
  }

  /** Return about `count` round values within the scale, each with its text. */
  ticks(count) {
    const byDecade = this.log && this.high - this.low >= 2;
    const [low, high] = byDecade ? [this.low, this.high] : [this.value(0), this.value(1)];
    const power = 10 ** Math.floor(Math.log10((high - low) / count));
    let step = power * ([1, 2, 5].find((factor) => (high - low) / (factor * power) <= count + 0.5) ?? 10);
    if (byDecade) step = Math.ceil(step);
    const first = Math.ceil(low / step);
    const positions = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
    if (positions.length < 2 && count < 8) return this.ticks(2 * count);
    // The ticks of a long span of dates need no hours, and those of a short one no year.
    const [start, end] = this.high - this.low > 5 ? [0, 10] : [5, 16];
    const text = (tick) => (this.origin ? dateAfter(this.origin, tick).slice(start, end) : format(tick, 12));
    return positions.map((position) => (byDecade ? 10 ** position : position)).map((tick) => [tick, text(tick)]);
  }

  /** Return a value as text: a date if the scale counts days from an origin. */
  text(value) {
    return this.origin ? dateAfter(this.origin, value).replace(" 00:00", "") : format(value);
  }
}

/** Return the date and the time so many `days` after the date `origin`, as "2020-03-02 06:00". */
function dateAfter(origin, days) {
  const start = Date.parse(origin.length > 10 ? `${origin.replace(" ", "T")}Z` : origin);
  const date = new Date(Math.round((start + days * DAY) / MINUTE) * MINUTE);
  return Number.isNaN(date.getTime()) ? format(days) : date.toISOString().slice(0, 16).replace("T", " ");
}

/** Write text, cut short with an ellipsis if it is wider than `room`. */
export function write(pen, text, x, y, align = "left", room = Infinity) {
  let shown = text.slice(0, 300);
  while (shown.length > 2 && pen.measureText(shown).width > room) shown = `${shown.slice(0, -2)}…`;
  Object.assign(pen, { textAlign: align, textBaseline: "middle", fillStyle: "#1a1a1a" });
  pen.fillText(shown, x, y);
}

export function line(pen, x0, y0, x1, y1, colour, width = 1) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
}

/** Draw the ticks of a horizontal axis that runs from `left` to `right` at the height `y`. */
export function drawTicks(pen, scale, left, right, y) {
  for (const [value, text] of scale.ticks(Math.max((right - left) / (scale.origin ? 130 : 90), 2))) {
    const x = left + scale.share(value) * (right - left);
    line(pen, x, y, x, y + 4, "#555");
    const half = pen.measureText(text).width / 2;
    write(pen, text, Math.min(Math.max(x, half), pen.canvas.clientWidth - half), y + 12, "center");
  }
}

/** Return the room that the ticks of a vertical axis need on its left, and those ticks. */
export function verticalTicks(pen, scale, height) {
  const ticks = scale.ticks(Math.max(height / 50, 3));
  return [Math.max(...ticks.map(([, text]) => pen.measureText(text).width), 10) + 10, ticks];
}

/**
 * Draw two axes round the `box` {left, top, right, bottom}, with the title of the horizontal one below.
 * Return the functions from values to pixels.
 */
export function drawFrame(pen, box, xScale, yScale, yTicks, xTitle) {
  const toX = (value) => box.left + xScale.share(value) * (box.right - box.left);
  const toY = (value) => box.bottom - yScale.share(value) * (box.bottom - box.top);
  for (const [value, text] of yTicks) {
    line(pen, box.left - 4, toY(value), box.left, toY(value), "#555");
    write(pen, text, box.left - 6, toY(value), "right");
  }
  drawTicks(pen, xScale, box.left, box.right, box.bottom);
  line(pen, box.left, box.top, box.left, box.bottom, "#555");
  line(pen, box.left, box.bottom, box.right, box.bottom, "#555");
  write(pen, xTitle, (box.left + box.right) / 2, box.bottom + 28, "center", box.right - box.left);
  return [toX, toY];
}

/** Draw a measurement: a dot, or for a limit a triangle that points to the side on which the truth lies. */
export function drawMarker(pen, x, y, side = 0, fill = "#000") {
  Object.assign(pen, { fillStyle: fill, strokeStyle: fill === "#000" ? "#fff" : "#000", lineWidth: 1 });
  pen.beginPath();
  if (side) [[-5, 0], [5, 0], [0, -9 * side]].forEach(([dx, dy]) => pen.lineTo(x + dx, y + dy));
  else pen.arc(x, y, 4, 0, 2 * Math.PI);
  pen.closePath();
  pen.fill();
  pen.stroke();
}
