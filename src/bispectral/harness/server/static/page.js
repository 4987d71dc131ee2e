// The page's state, and its talk with the server. Every number that is shown comes from the routes in `_page.py`.

import { PIN_COLOURS, extent } from "./axes.js";
import { addControls, drawButton } from "./controls.js";
import { CurvePlot } from "./curve.js";
import { byId, element, save, setUsualDigits } from "./dom.js";
import { FieldMap, MapPlot } from "./map.js";
import { NumbersPlot } from "./numbers.js";
import { showLegend, showObservables, showValues } from "./tables.js";

const PLOTS = { curve: CurvePlot, map: MapPlot, numbers: NumbersPlot };

let model, plot, fieldPlots, showInputs;
let present = null; // the last prediction, with its inputs `x`
let pins = [];
let measured = null;
// The changes that the server has not been told of yet. Only one request is under way at a time, so that moves which
// come faster than the replies are merged, and no late reply can overwrite a newer one.
let waiting = null;
let isAsking = false;

/** Return the server's response to a request with this body, or throw its message. */
async function ask(route, body) {
  const response = await fetch(`api/${route}`, body === undefined ? {} : { method: "POST", body }).catch(() => {
    throw new Error("The server does not answer. Start bispectral serve again, and reload this page.");
  });
  if (!response.ok) throw new Error((await response.json()).error.message);
  return response;
}

/** Await the task, and show its error if it has one. */
async function reporting(task) {
  try {
    await task();
    byId("error").hidden = true;
  } catch (error) {
    Object.assign(byId("error"), { textContent: error.message, hidden: false });
  }
}

/** Predict after a change: of the inputs by column in `values`, or of the field with the number `draw`. */
async function change({ values = {}, ...more }) {
  waiting = { ...waiting, ...more, values: { ...waiting?.values, ...values } };
  if (isAsking) return;
  isAsking = true;
  document.body.ariaBusy = "true";
  while (waiting) {
    const { values: changed, ...request } = waiting;
    waiting = null;
    const x = Object.assign([...(present?.x ?? model.start)], changed);
    await reporting(async () => {
      present = await (await ask("predict", JSON.stringify({ x, ...request }))).json();
      show();
    });
  }
  isAsking = false;
  document.body.ariaBusy = "false";
}

function show() {
  if (!present) return;
  const isOutside = present.outside.length > 0;
  const onGrid = measured?.is_on_grid ? measured : null;
  plot.draw({ curve: present.curve, band: present.band, pins: pins.map((pin) => pin.curve), measured: onGrid, isOutside });
  fieldPlots.forEach((fieldPlot, k) => {
    fieldPlot.draw({ curve: present.fields[k], band: [], pins: pins.map((pin) => pin.fields[k]) });
  });
  if (!waiting) showInputs(present.x, present.outside_columns); // else a slider would jump back under the hand
  byId("outside").hidden = !isOutside;
  byId("outside").textContent = `Outside the domain, where no error is known. ${present.outside.join(" ")}`;
  byId("pin").disabled = pins.length === PIN_COLOURS.length;
  byId("unpin").disabled = !pins.length;
  byId("unmeasure").disabled = !measured;
  showLegend(model, present, pins);
  showObservables(model, present, pins, measured);
  showValues(model, present, pins);
}

function showHeader() {
  document.title = byId("title").textContent = model.output.title === "output" ? model.file : model.output.title;
  // Rounded down, so that a near fit never reads as 100%.
  const share = `${Math.max(Math.floor(1000 * model.q2) / 10, 0)}% of the variance`;
  const verdict = model.q2 === null ? "It has no cross-validated score." : `By cross-validation, it explains ${share}.`;
  byId("subtitle").textContent = `${model.file} is a surrogate of ${model.n_runs} runs. ${verdict}`;
  byId("warnings").hidden = !model.warnings.length;
  byId("warnings").firstChild.textContent = `Warnings of the fit: ${model.warnings.length}`;
  byId("warnings").append(...model.warnings.map((warning) => element("p", {}, warning)));
}

function addFieldPlot(field, number) {
  const button = drawButton(field, () => change({ draw: number }));
  const section = element("section", {}, element("h2", {}, field.title, button));
  byId("fields").append(section);
  if (field.kind === "map") return new FieldMap(section, field, () => 230);
  return new PLOTS[field.kind](section, field, [], () => 170);
}

async function loadMeasurements() {
  const [file] = byId("file").files;
  measured = null;
  byId("notes").textContent = "";
  if (file) {
    const columns = ["grid_column", "quantity", "noise_column"].map((key) => [key, byId(key).value.trim()]);
    try {
      measured = await (await ask(`measurements?${new URLSearchParams([["name", file.name], ...columns])}`, file)).json();
      Object.assign(byId("notes"), { textContent: measured.notes.join(" "), className: "small" });
    } catch (error) {
      Object.assign(byId("notes"), { textContent: error.message, className: "caution" });
    }
  }
  show();
}

function saveTable(route, name) {
  const rows = [present, ...pins].map(({ x }) => x);
  return reporting(async () => save(await (await ask(route, JSON.stringify({ rows }))).blob(), name));
}

/** Save the plots as one picture, laid out as on the page. */
function savePicture() {
  const whole = byId("plots").getBoundingClientRect();
  const parts = [...byId("plots").querySelectorAll("canvas")].filter((part) => part.clientWidth).map((part) => {
    const { left, top } = part.getBoundingClientRect();
    const scrolled = part.parentElement.scrollTop;
    return [part, devicePixelRatio * (left - whole.left), devicePixelRatio * (top + scrolled - whole.top)];
  });
  const height = Math.max(...parts.map(([part, , top]) => top + part.height));
  const canvas = element("canvas", { width: devicePixelRatio * whole.width, height });
  const pen = Object.assign(canvas.getContext("2d"), { fillStyle: "#fff" });
  pen.fillRect(0, 0, canvas.width, canvas.height);
  parts.forEach((part) => pen.drawImage(...part));
  canvas.toBlob((blob) => save(blob, "prediction.png"));
}

function setPins(newPins) {
  pins = newPins;
  show();
}

async function start() {
  model = await (await ask("model")).json();
  showHeader();
  setUsualDigits(extent(model.runs));
  document.querySelector("main").hidden = false;
  // In a narrow window the plot stays above the sliders, and must leave room for them.
  const height = () => (innerWidth > 800 ? Math.min(Math.max(0.5 * innerHeight, 300), 520) : Math.max(0.36 * innerHeight, 220));
  plot = new PLOTS[model.output.kind](byId("plots"), model.output, model.runs, height);
  fieldPlots = model.fields.map(addFieldPlot);
  const onMove = (column, value) => change({ values: { [column]: value }, moved: column });
  showInputs = addControls(model, onMove, (number) => change({ draw: number }));

  byId("reset").onclick = () => change({ values: { ...model.start } });
  byId("pin").onclick = () => setPins([...pins, present]);
  byId("unpin").onclick = () => setPins([]);
  byId("save-curves").onclick = () => saveTable("curves.csv", "prediction.csv");
  byId("save-inputs").onclick = () => saveTable("inputs.csv", "prediction_inputs.csv");
  byId("save-picture").onclick = savePicture;
  byId("measure").onchange = loadMeasurements;
  byId("unmeasure").onclick = () => {
    byId("file").value = "";
    loadMeasurements();
  };
  byId("table").ontoggle = window.onresize = show;
}

await reporting(start);
if (model) change({});
