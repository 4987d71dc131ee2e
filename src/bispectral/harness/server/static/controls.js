// The inputs' controls. `_controls.py` describes them, the most influential first.

import { byId, element, format } from "./dom.js";

// So many controls are in sight at first.
const LEADING = 10;
const SLIDER_STEPS = 1000;

/**
 * Add a control for each input, and return a function that shows the inputs `x` and marks the columns outside the domain.
 * A move calls `onMove(column, value)`, and the button of a field calls `onDraw(number of the field)`.
 */
export function addControls(model, onMove, onDraw) {
  const rows = model.controls.map((control) => controlRow(control, model.fields, onMove, onDraw));
  byId("controls").append(...rows.slice(0, LEADING).map(({ row }) => row));
  byId("more").append(...rows.slice(LEADING).map(({ row }) => row));
  byId("more").hidden = rows.length <= LEADING;
  byId("more").firstChild.textContent = `${rows.length - LEADING} more`;
  byId("order").textContent = `By ${model.measure}. A slider's track is blue over the training runs.`;
  return (x, outsideColumns) => rows.forEach(({ show }) => show(x, outsideColumns));
}

function controlRow(control, fields, onMove, onDraw) {
  const share = control.kept || control.share >= 0.005 ? control.share.toFixed(2) : "screened out";
  const row = element("div", { className: "control" }, element("span", {}, control.name));
  row.append(element("span", { className: "small" }, control.kind === "constant" ? "constant" : share));
  if (control.kind === "field") {
    const number = fields.findIndex((field) => field.title === control.name);
    row.append(drawButton(fields[number], () => onDraw(number)));
    return { row, show() {} };
  }

  const move = (value) => onMove(control.column, value);
  const box = control.kind === "menu" ? menu(control) : element("input", { type: "number", step: "any" });
  box.ariaLabel = control.kind === "slider" ? `value of ${control.name}` : control.name;
  box.oninput = () => box.value !== "" && move(Number(box.value));
  row.append(box);
  const slider = control.kind === "slider" ? addSlider(row, control, move) : null;

  let value;
  const showValue = () => (box.value = control.kind === "menu" ? value : format(value, 14));
  box.onblur = showValue; // it may have been left empty, or half typed
  if (control.kind !== "menu") {
    // By itself, a box would step by one, whatever the size of its input.
    box.onkeydown = (event) => {
      const steps = { ArrowUp: 1, ArrowDown: -1 }[event.key];
      if (!steps) return;
      event.preventDefault();
      if (slider) box.value = format(slider.step(steps), 14);
    };
  }

  function show(x, outsideColumns) {
    value = x[control.column];
    row.classList.toggle("outside", outsideColumns.includes(control.column));
    if (box !== document.activeElement) showValue(); // a box that is being typed in keeps its text
    slider?.show(value);
  }
  return { row, show };
}

/** Return the button that replaces a field: by a new draw, or by that of another run if the field has no law. */
export function drawButton(field, onclick) {
  return element("button", { type: "button", onclick }, field.given ? "Another run's" : "Draw anew");
}

function menu(control) {
  return element("select", {}, ...control.options.map(([value, text]) => element("option", { value }, text)));
}

function addSlider(row, control, move) {
  const [toScale, fromScale] = control.log ? [Math.log, Math.exp] : [(value) => value, (value) => value];
  const [least, most] = control.range.map(toScale);
  const shareOf = (value) => (toScale(value) - least) / (most - least);
  const steps = control.whole ? most - least : SLIDER_STEPS;
  const slider = element("input", { type: "range", min: 0, max: steps, ariaLabel: control.name });
  slider.style.setProperty("--from", `${100 * shareOf(control.trained[0])}%`);
  slider.style.setProperty("--to", `${100 * shareOf(control.trained[1])}%`);

  /** Return the input at the slider's position, with only the digits that tell one step from the next. */
  function value() {
    const valueAt = (position) => fromScale(least + (position / steps) * (most - least));
    const exact = valueAt(Number(slider.value));
    if (control.whole) return Math.round(exact);
    const unit = 10 ** Math.floor(Math.log10(valueAt(Number(slider.value) + 1) - exact));
    const rounded = Number((Math.round(exact / unit) * unit).toPrecision(14));
    return Math.min(Math.max(rounded, control.range[0]), control.range[1]);
  }

  slider.oninput = () => move(value());
  row.append(slider);
  return {
    show(shown) {
      slider.value = Math.round(steps * Math.min(Math.max(shareOf(shown) || 0, 0), 1));
      slider.ariaValueText = format(shown);
    },
    /** Move by so many steps, and return the new input. */
    step(count) {
      slider.value = Number(slider.value) + count;
      slider.oninput();
      return value();
    },
  };
}
