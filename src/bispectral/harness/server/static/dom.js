// Making elements and texts. Names come from users' files, so they only ever become text nodes, and never markup.

export const byId = (id) => document.getElementById(id);

/** Return a new element with these properties, holding the `children`: elements, or strings as text. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Fill a table with a header, and rows of texts. */
export function fillTable(table, header, rows) {
  const line = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  table.replaceChildren(line("th", header), ...rows.map((row) => line("td", row)));
}

let usualDigits = 6;

/** Return the significant digits that show a `step` between numbers as large as `low` and `high`. */
function digitsFor(low, high, step) {
  const digits = Math.floor(Math.log10(Math.max(Math.abs(low), Math.abs(high)))) - Math.floor(Math.log10(step)) + 1;
  return Number.isFinite(digits) ? Math.min(digits, 15) : 0;
}

/** Have `format` show enough digits for outputs between `low` and `high`, which may differ little for their size. */
export function setUsualDigits([low, high]) {
  usualDigits = Math.max(6, digitsFor(low, high, (high - low) / 1000));
}

/** Return the ends of a band as text. They are rounded outwards, and to a tenth of its width or finer. */
export function formatRange(low, high) {
  const digits = Math.max(4, digitsFor(low, high, (high - low) / 10));
  const outwards = (value, sign) => {
    const rounded = Number(value.toPrecision(digits));
    const unit = 10 ** (Math.floor(Math.log10(Math.abs(value))) - digits + 1);
    return format(sign * (rounded - value) < 0 ? rounded + sign * unit : rounded, digits);
  };
  return `${outwards(low, -1)} to ${outwards(high, 1)}`;
}

/** Return a number with at most so many digits, and an exponent if it is very large or small. Null gives "". */
export function format(value, digits = usualDigits) {
  if (typeof value !== "number") return value ?? "";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size !== 0 && (size < 1e-3 || size >= 10 ** Math.min(Math.max(digits, 7), 12)) ? rounded.toExponential().replace("e+", "e") : String(rounded);
}

/** Have the browser save the `blob` as a file of this name. */
export function save(blob, name) {
  const address = URL.createObjectURL(blob);
  element("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
