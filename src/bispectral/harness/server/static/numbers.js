// Outputs that are separate numbers. Each gets a line with a scale of its own, since their units may differ.

import { BAND, BLUE, OUTSIDE, PIN_COLOURS, Scale, drawMarker, drawTicks, extent, line, prepare, write } from "./axes.js";
import { element, format } from "./dom.js";

const ROW_HEIGHT = 68;

export class NumbersPlot {
  constructor(parent, display, runs) {
    Object.assign(this, { display, runs, canvas: element("canvas", { role: "img", ariaLabel: display.title }) });
    parent.append(element("div", { className: "numbers" }, this.canvas));
  }

  draw({ curve, band, pins, measured, isOutside }) {
    const { names, places } = this.display;
    const [pen, width] = prepare(this.canvas, ROW_HEIGHT * names.length + 4);
    names.forEach((name, k) => {
      const y = ROW_HEIGHT * k + 34;
      write(pen, `${name} = ${format(curve[k]) || "no value"}`, 2, y - 22, "left", width - 4);
      if (curve[k] === null) return;
      const ofRuns = this.runs.map((run) => run[k]);
      const own = measured?.values.map((_, j) => j).filter((j) => names.length === 1 || measured.places[j] === places[k]) ?? [];
      const limits = extent([ofRuns, [curve[k]], pins.map((pin) => pin[k]), own.map((j) => measured.values[j])]);
      const scale = new Scale(limits, { log: this.display.log, margin: 0.05 });
      const toX = (value) => 10 + Math.min(Math.max(scale.share(value), 0), 1) * (width - 20);

      line(pen, 10, y + 12, width - 10, y + 12, "#555");
      drawTicks(pen, scale, 10, width - 10, y + 12);
      ofRuns.forEach((value) => line(pen, toX(value), y + 2, toX(value), y + 12, "rgba(0, 0, 0, 0.3)"));
      if (band.length) line(pen, toX(band[0][k]), y, toX(band[1][k]), y, BAND, 22);
      pins.forEach((pin, j) => line(pen, toX(pin[k]), y - 11, toX(pin[k]), y + 11, PIN_COLOURS[j], 3));
      line(pen, toX(curve[k]), y - 11, toX(curve[k]), y + 11, isOutside ? OUTSIDE : BLUE, 3);
      for (const j of own) {
        const [value, error] = [measured.values[j], measured.errors[j]];
        line(pen, toX(value - error), y - 3, toX(value + error), y - 3, "#000");
        drawMarker(pen, toX(value), y - 3, measured.sides[j]);
      }
    });
  }
}
