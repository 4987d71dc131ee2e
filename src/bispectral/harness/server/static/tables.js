// The texts under the plot: its legend, the observables, and the table of values.

import { BLUE, PIN_COLOURS } from "./axes.js";
import { byId, element, fillTable, format } from "./dom.js";

// More rows would slow each move while the table is open. The download has them all.
const MAX_ROWS = 1000;

export function showLegend(model, present, pins) {
  const key = (colour, text) => {
    const mark = element("b", {}, "━ ");
    mark.style.color = colour;
    return element("span", {}, mark, `${text}\u2003`);
  };
  const keys = [key(BLUE, present.band.length ? `prediction, with its ${100 * model.level}% band` : "prediction")];
  if (model.runs.length) keys.push(key("#bbb", `${model.runs.length} of the ${model.n_runs} training runs`));
  keys.push(...pins.map((_, k) => key(PIN_COLOURS[k], `pinned ${k + 1}`)));
  byId("legend").replaceChildren(...keys, present.no_band);
}

export function showObservables(present, pins, measured) {
  const valuesOf = (prediction, name) => prediction.observables.find(([own]) => own === name)?.[1] ?? [];
  const hasBand = present.observables.some(([, values]) => values.length > 1);
  const hasMeasured = Boolean(measured?.observables[0]);
  const header = ["observable", "prediction", ...(hasBand ? ["within the band"] : [])];
  header.push(...pins.map((_, k) => `pinned ${k + 1}`), ...(hasMeasured ? ["measured"] : []));
  const rows = present.observables.map(([name, [value, ...edges]]) => {
    const row = [name, format(value), ...(hasBand ? [edges.map((edge) => format(edge, 4)).join(" to ")] : [])];
    row.push(...pins.map((pin) => format(valuesOf(pin, name)[0])));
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
