// A curve with its band, over the training runs, with any pinned curves and measurements.

import { BAND, BLUE, OUTSIDE, PIN_COLOURS, RUNS, Scale } from "./axes.js";
import { drawFrame, drawMarker, extent, line, prepare, verticalTicks, write } from "./axes.js";
import { element, format, formatRange } from "./dom.js";

export class CurvePlot {
  /** `display` is from `_displays.py`, and `runs` are the training runs' curves. */
  constructor(parent, display, runs, height) {
    Object.assign(this, { height, canvas: element("canvas", { role: "img", ariaLabel: display.title }) });
    this.setDisplay(display, runs);
    parent.append(this.canvas);
    this.canvas.onpointermove = (event) => this.draw(this.shown, event.offsetX);
    this.canvas.onpointerleave = () => this.draw(this.shown);
  }

  setDisplay(display, runs) {
    Object.assign(this, { display, runs, background: null });
    this.log = display.log && extent(runs.length ? runs : [display.usual ?? []])[0] >= 0;
    this.usual = display.usual ?? extent(runs, this.log);
  }

  /** Draw what is `shown`: {curve, band, pins, isOutside, measured}. At `pointer` pixels, read out the value. */
  draw(shown, pointer = null) {
    if (!shown) return;
    this.shown = shown;
    const { curve, band = [], pins = [], measured = null, isOutside = false } = shown;
    const { places, axis, title } = this.display;
    const height = this.height();
    const [pen, width] = prepare(this.canvas, height);
    // The scale stays that of the runs while the curve is within it, so that a move shows. A band may run off it.
    const xScale = new Scale(extent([places], axis.log), axis);
    const inSight = measured?.values.filter((_, k) => Math.abs(xScale.share(measured.places[k]) - 0.5) < 0.51) ?? [];
    const limits = extent([this.usual, curve, ...pins, inSight], this.log);
    const yScale = new Scale(limits, { log: this.log, margin: 0.05 });
    const [left, yTicks] = verticalTicks(pen, yScale, height);
    const box = { left, top: 24, right: width - 10, bottom: height - 38 };
    const [toX, toY] = drawFrame(pen, box, xScale, yScale, yTicks, axis.title);
    const xs = places.map(toX);

    pen.save();
    pen.beginPath();
    pen.rect(box.left, box.top, box.right - box.left, box.bottom - box.top);
    pen.clip();
    pen.drawImage(this.runsImage(xs, toY, `${width} ${height} ${limits}`), 0, 0, width, height);
    if (band.length) fillBetween(pen, xs, toY, ...band);
    pins.forEach((pin, k) => stroke(pen, xs, toY, pin, PIN_COLOURS[k], 2));
    pen.setLineDash(isOutside ? [7, 4] : []);
    stroke(pen, xs, toY, curve, isOutside ? OUTSIDE : BLUE, 2);
    pen.setLineDash([]);
    measured?.values.forEach((value, k) => {
      const [x, error] = [toX(measured.places[k]), measured.errors[k]];
      if (!measured.sides[k]) line(pen, x, toY(value - error), x, toY(value + error), "#000");
      drawMarker(pen, x, toY(value), measured.sides[k]);
    });
    pen.restore();

    let heading = title;
    if (pointer !== null) {
      const k = xs.reduce((best, x, j) => (Math.abs(x - pointer) < Math.abs(xs[best] - pointer) ? j : best), 0);
      line(pen, xs[k], box.top, xs[k], box.bottom, "#999");
      heading = `at ${xScale.text(places[k])}: ${format(curve[k]) || "no value"}`;
      if (band.length && band[0][k] !== null) heading += ` (${formatRange(band[0][k], band[1][k])})`;
    }
    write(pen, heading, 2, 10, "left", width - 4);
  }

  /** Return a picture of the runs. They take long to draw, so it is kept for as long as `key` stays the same. */
  runsImage(xs, toY, key) {
    if (this.background?.key !== key) {
      const image = element("canvas", { width: this.canvas.width || 1, height: this.canvas.height });
      const pen = image.getContext("2d");
      pen.scale(devicePixelRatio, devicePixelRatio);
      this.runs.forEach((run) => stroke(pen, xs, toY, run, RUNS, 1 / devicePixelRatio));
      this.background = { key, image };
    }
    return this.background.image;
  }
}

/** Draw a curve, with a gap at each null. A value between two gaps is a dot. */
function stroke(pen, xs, toY, values, colour, width) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round", lineCap: "round" });
  pen.beginPath();
  values.forEach((value, k) => {
    if (value === null) return;
    if (!k || values[k - 1] === null) pen.moveTo(xs[k] - 1, toY(value));
    pen.lineTo(xs[k], toY(value));
  });
  pen.stroke();
}

/** Shade each unbroken stretch of the band. */
function fillBetween(pen, xs, toY, lower, upper) {
  const near = (value) => Math.min(Math.max(toY(value), -1e4), 1e4); // a canvas drops shapes that reach too far
  Object.assign(pen, { fillStyle: BAND, strokeStyle: BAND, lineWidth: 3 });
  for (let start = 0, end = 0; start < xs.length; start = ++end) {
    while (end < xs.length && lower[end] !== null && upper[end] !== null) end++;
    pen.beginPath();
    for (let k = start; k < end; k++) pen.lineTo(xs[k], near(upper[k]));
    for (let k = end - 1; k >= start; k--) pen.lineTo(xs[k], near(lower[k]));
    if (end - start === 1) pen.stroke();
    else pen.fill();
  }
}
