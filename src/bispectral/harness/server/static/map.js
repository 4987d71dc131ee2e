// Maps. The server has cut each into pixels that name a grid point (`_report/_rasters.py`), and they are coloured here.

import { OUTSIDE, Scale, drawFrame, drawMarker, extent, line, prepare, verticalTicks, write } from "./axes.js";
import { CurvePlot } from "./curve.js";
import { element, format } from "./dom.js";

// Evenly spaced colours of matplotlib's viridis, as in the report; and blue through white to red, for a difference.
const SEQUENTIAL = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const DIVERGING = [[33, 102, 172], [247, 247, 247], [178, 24, 43]];

/** Return the red, green and blue of the place `share` along a palette. */
function colourAt(palette, share) {
  const position = Math.min(Math.max(share, 0), 0.999999) * (palette.length - 1);
  const k = Math.floor(position);
  return palette[k].map((part, channel) => part + (position - k) * (palette[k + 1][channel] - part));
}

/** Return the values' colours as a picture, with a pixel for each entry of `pixels`, whose first row is the lowest. */
function picture(pixels, values, scale, palette) {
  const [height, width] = [pixels.length, pixels[0].length];
  const colours = Array.from({ length: 256 }, (_, k) => [...colourAt(palette, k / 255), 255]);
  const image = new ImageData(width, height);
  pixels.forEach((row, j) => row.forEach((point, i) => {
    if (point < 0 || values[point] === null) return;
    const shade = Math.round(255 * Math.min(Math.max(scale.share(values[point]), 0), 1));
    const start = 4 * ((height - 1 - j) * width + i);
    for (let channel = 0; channel < 4; channel++) image.data[start + channel] = colours[shade][channel];
  }));
  const canvas = element("canvas", { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** One map with its colour bar. */
class MapPanel {
  constructor(parent, display, height) {
    Object.assign(this, { display, height, canvas: element("canvas", { role: "img" }) });
    parent.append(this.canvas);
  }

  /** Draw `values` in one `layer`. `cut` is the share of the height at which to draw a line, if any. */
  draw({ title, values, scale, layer, palette = SEQUENTIAL, measured = null, cut = null, isOutside = false }) {
    const { limits, titles, axes, to_scale: toScale } = this.display;
    const [xScale, yScale] = limits.map((ends) => new Scale(ends));
    if (!this.canvas.clientWidth) return; // it is hidden
    const height = this.height();
    const [pen, width] = prepare(this.canvas, height);
    const [left, yTicks] = verticalTicks(pen, yScale, height - 80);
    const [barRoom, barTicks] = verticalTicks(pen, scale, height - 80);
    const box = { left: left + 14, top: 26, right: width - barRoom - 20, bottom: height - 38 };
    if (toScale) {
      const aspect = (yScale.high - yScale.low) / (xScale.high - xScale.low);
      box.right = Math.min(box.right, box.left + (box.bottom - box.top) / aspect);
      box.bottom = box.top + (box.right - box.left) * aspect;
    }
    const [boxWidth, boxHeight] = [box.right - box.left, box.bottom - box.top];
    this.box = box;
    this.canvas.ariaLabel = title;

    // Where the raster is shrunk, thin cells would drop out without smoothing.
    pen.imageSmoothingEnabled = layer.pixels[0].length > boxWidth && layer.pixels.length > boxHeight;
    pen.drawImage(picture(layer.pixels, values, scale, palette), box.left, box.top, boxWidth, boxHeight);
    const [toX, toY] = drawFrame(pen, box, xScale, yScale, yTicks, titles[0]);
    write(pen, title, 2, 10, "left", width - 4);
    pen.save();
    pen.rotate(-Math.PI / 2);
    write(pen, titles[1], -(box.top + box.bottom) / 2, 7, "center", boxHeight + 40);
    pen.restore();

    for (let y = 0; y < boxHeight; y++) {
      pen.fillStyle = `rgb(${colourAt(palette, y / boxHeight)})`;
      pen.fillRect(box.right + 6, box.bottom - y - 1, 10, 2);
    }
    for (const [value, text] of barTicks) write(pen, text, box.right + 20, box.bottom - scale.share(value) * boxHeight);
    if (cut !== null) line(pen, box.left, box.bottom - cut * boxHeight, box.right, box.bottom - cut * boxHeight, "#fff");
    if (isOutside) {
      Object.assign(pen, { strokeStyle: OUTSIDE, lineWidth: 4 });
      pen.strokeRect(box.left, box.top, boxWidth, boxHeight);
    }
    measured?.values.forEach((value, k) => {
      const place = measured.places[k];
      const fill = `rgb(${colourAt(palette, scale.share(value))})`;
      drawMarker(pen, toX(place[axes[0]]), toY(place[axes[1]]), measured.sides[k], fill);
    });
  }
}

/** Add a menu of the layers of a field in space, and return a function that gives the picked one's number. */
function addLayerMenu(parent, layers, onchange) {
  const options = layers.map(({ title }, k) => element("option", { value: k }, title));
  const menu = element("select", { onchange, ariaLabel: "layer", hidden: layers.length === 1 }, ...options);
  menu.value = Math.floor(layers.length / 2);
  parent.append(menu);
  return () => Number(menu.value);
}

/** The map of a field among the inputs. */
export class FieldMap {
  constructor(parent, display, height) {
    this.display = display;
    this.layerNumber = addLayerMenu(parent, display.layers, () => this.draw(this.shown));
    this.panel = new MapPanel(parent, display, height);
  }

  draw(shown) {
    this.shown = shown;
    const { title, usual, log, layers } = this.display;
    this.panel.draw({ title, values: shown.curve, scale: new Scale(usual, { log }), layer: layers[this.layerNumber()] });
  }
}

/** A predicted map; the width of its band, or its difference from a pinned one; and a cut through it over the runs. */
export class MapPlot {
  constructor(parent, display, runs, height) {
    Object.assign(this, { display, runs, cut: 0.5 });
    this.log = display.log && extent(runs)[0] >= 0;
    this.usual = extent(runs, this.log);
    this.layerNumber = addLayerMenu(parent, display.layers, () => this.moveCut(this.cut));
    const pair = element("div", { className: "pair" });
    parent.append(pair);
    this.main = new MapPanel(pair, display, () => 0.62 * height());
    this.side = new MapPanel(pair, display, () => 0.62 * height());
    this.section = new CurvePlot(parent, { ...display, places: [] }, [], () => 0.55 * height());
    this.main.canvas.onclick = ({ offsetY }) => {
      const { top, bottom } = this.main.box;
      this.moveCut(Math.min(Math.max((bottom - offsetY) / (bottom - top), 0), 0.999));
    };
    this.moveCut(this.cut);
  }

  /** Put the cut at this share of the map's height. It takes a lattice's whole row, or else the points that it crosses. */
  moveCut(share) {
    const { layers, limits, titles, places, axes, log, is_lattice: isLattice } = this.display;
    const { pixels } = layers[this.layerNumber()];
    const row = pixels[Math.floor(share * pixels.length)];
    let points = [...new Set(row)].filter((point) => point >= 0);
    let where = `near ${titles[1]} = ${format(new Scale(limits[1]).value(share), 4)}`;
    if (isLattice && points.length) {
      const first = places[points[0]];
      const isInRow = (place) => place.every((coordinate, axis) => axis === axes[0] || coordinate === first[axis]);
      points = places.flatMap((place, point) => (isInRow(place) ? [point] : []));
      where = `at ${titles[1]} = ${format(first[axes[1]])}`;
    }
    // A stop is a place along the cut, with its point. A blank pixel has no point, and so breaks the curve.
    const stops = points.map((point) => [places[point][axes[0]], point]);
    row.forEach((point, i) => point < 0 && stops.push([new Scale(limits[0]).value((i + 0.5) / row.length), null]));
    stops.sort(([a], [b]) => a - b);
    Object.assign(this, { cut: share, onCut: stops.map(([, point]) => point) });
    const title = `cut ${where}; click the map to move it`;
    const display = { title, log, places: stops.map(([place]) => place), axis: { title: titles[0] } };
    this.section.setDisplay(display, this.runs.map((run) => this.along(run)));
    if (this.shown) this.draw(this.shown);
  }

  along(values) {
    return this.onCut.map((point) => (point === null ? null : values[point]));
  }

  draw(shown) {
    this.shown = shown;
    const { curve, band, pins, isOutside } = shown;
    const { layers, title } = this.display;
    const layer = layers[this.layerNumber()];
    const scale = new Scale(extent([this.usual, curve], this.log), { log: this.log });
    const measured = shown.measured && inLayer(shown.measured, layers, layer);
    this.main.draw({ title, values: curve, scale, layer, measured, cut: this.cut, isOutside });

    const minus = (a, b) => a.map((value, k) => (value === null || b[k] === null ? null : value - b[k]));
    this.side.canvas.hidden = !pins.length && !band.length;
    if (pins.length) {
      const values = minus(curve, pins.at(-1));
      const largest = Math.max(...extent([values]).map(Math.abs));
      const sideScale = new Scale([-largest, largest]);
      this.side.draw({ title: `minus pinned ${pins.length}`, values, scale: sideScale, layer, palette: DIVERGING });
    } else if (band.length) {
      const values = minus(band[1], band[0]);
      this.side.draw({ title: "width of the band", values, scale: new Scale(extent([[0], values])), layer });
    }
    const cutOf = (values) => this.along(values);
    this.section.draw({ curve: cutOf(curve), band: band.map(cutOf), pins: pins.map(cutOf), isOutside });
  }
}

/** Return the measurements that are nearer to this `layer` than to any other. */
function inLayer(measured, layers, layer) {
  if (!layer.span) return measured;
  const gap = ({ span }, place) => Math.max(span[0] - place[2], place[2] - span[1], 0);
  const isIn = measured.places.map((place) => layers.every((other) => gap(layer, place) <= gap(other, place)));
  const keep = (list) => list.filter((_, k) => isIn[k]);
  return { values: keep(measured.values), places: keep(measured.places), sides: keep(measured.sides) };
}
