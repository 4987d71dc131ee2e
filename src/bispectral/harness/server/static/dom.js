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

/** Return a number with at most so many digits, and an exponent if it is very large or small. Null gives "". */
export function format(value, digits = 6) {
  if (typeof value !== "number") return value ?? "";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size !== 0 && (size < 1e-3 || size >= 1e7) ? rounded.toExponential().replace("e+", "e") : String(rounded);
}

/** Have the browser save the `blob` as a file of this name. */
export function save(blob, name) {
  const address = URL.createObjectURL(blob);
  element("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
