// The texts under the plot: its legend, the observables, and the table of values.

import { BLUE, PIN_COLOURS, Scale } from "./axes.js";
import { byId, element, fillTable, format, formatRange } from "./dom.js";

// More rows would slow each move while the table is open. The download has them all.
const MAX_ROWS = 1000;
// These observables are places on the grid, and so may be dates.
const PLACES = ["onset", "end"];
const TITLES = { onset: "onset (at a fifth of the peak)" };

export function showLegend(model, present, pins) {
  const key = (colour, text) => {
    const mark = element("b", {}, "━ ");
    mark.style.color = colour;
    return element("span", {}, mark, `${text}\u2003`);
  };
  const keys = [key(BLUE, present.band.length ? `prediction, with its ${100 * model.level}% band` : "prediction")];
  if (model.runs.length) keys.push(key("#bbb", `${model.runs.length} of the ${model.n_runs} training runs`));
  keys.push(...pins.map((_, k) => key(PIN_COLOURS[k], `pinned ${k + 1}`)));
  const { hidden } = model.output;
  const lost = hidden ? ` The map cannot show ${hidden} of the points; the observables and the download have them all.` : "";
  byId("legend").replaceChildren(...keys, present.no_band, lost);
}

export function showObservables(model, present, pins, measured) {
  const valuesOf = (prediction, name) => prediction.observables.find(([own]) => own === name)?.[1] ?? [];
  const hasBand = present.observables.some(([, values]) => values.length > 1);
  const hasMeasured = measured !== null && !measured.is_on_grid;
  const header = ["observable", "prediction", ...(hasBand ? ["within the band"] : [])];
  header.push(...pins.map((_, k) => `pinned ${k + 1}`), ...(hasMeasured ? ["measured"] : []));
  const rows = present.observables.map(([name, [value, ...edges]]) => {
    const scale = new Scale([], PLACES.includes(name) ? model.output.axis : {});
    const text = (number) => (number === undefined ? "" : scale.text(number));
    const row = [TITLES[name] ?? name, text(value)];
    if (hasBand) row.push(edges.length ? formatRange(...edges) : "");
    row.push(...pins.map((pin) => text(valuesOf(pin, name)[0])));
    if (hasMeasured) {
      const sign = (k) => ["< ", "", "> "][measured.sides[k] + 1];
      const texts = measured.values.map((one, k) => sign(k) + format(one));
      row.push(texts.filter((_, k) => measured.observables[k] === name).slice(0, 6).join(", "));
    }
    return row;
  });
  byId("observables").hidden = !rows.length;
  fillTable(byId("observables"), header, rows);
}

export function showValues(model, present, pins) {
  if (!byId("table").open) return;
  const columns = [...model.columns, ["prediction", present.curve]];
  columns.push(...present.band.map((edge, k) => [["lower", "upper"][k], edge]));
  columns.push(...pins.map((pin, k) => [`pinned ${k + 1}`, pin.curve]));
  const stride = Math.ceil(present.curve.length / MAX_ROWS);
  const points = present.curve.map((_, k) => k).filter((k) => k % stride === 0);
  byId("thinned").textContent = stride > 1 ? `One point in ${stride} is listed; the download has them all.` : "";
  const rows = points.map((k) => columns.map(([, values]) => format(values[k])));
  fillTable(byId("values"), columns.map(([title]) => title), rows);
}
