// Values as text. Users' labels only ever become text nodes.

const byId = (id) => document.getElementById(id);

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function digits(value, { decimals, units }) {
  if (!Number.isFinite(value)) return "";
  if (units === "%" && (value === 0 || value === 100)) return value ? ">99" : "<1";
  const fixed = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return (+value.toFixed(decimals) + 0).toLocaleString("en-US", fixed);
}

function withUnits(text, { units }) {
  if (!text || /transformed|monitors/.test(units)) return text; // which have no symbol
  return units === "%" ? `${text}%` : `${text} ${units}`.trim();
}

// What a sheet says of a place: each with a title, units, a value to sort by, and its text.
function fieldsOf(sheet) {
  const fields = [];
  for (const column of sheet.columns) {
    if (column.name === "Lower" || column.name === "Upper") continue;
    fields.push({ ...column, text: (row) => digits(row[column.name], column) });
    if (column.name !== "Prediction" || !(sheet.exact || "Uncertainty" in sheet.column)) continue;
    fields.push({
      name: "Lower",
      title: sheet.exact ? "95% interval" : "95% interval, about",
      units: column.units,
      text: (row) => (isNaN(row.Lower) ? "" : `${digits(row.Lower, column)} to ${digits(row.Upper, column)}`),
    });
  }
  return fields;
}

function describeRow(parent, sheet, row) {
  const list = add(parent, "dl");
  for (const field of fieldsOf(sheet)) {
    if (!field.text(row)) continue;
    add(list, "dt", field.title);
    add(list, "dd", withUnits(field.text(row), field));
  }
  if (!list.children.length) add(parent, "div", "No value", "quiet");
}

function describeSuspect(parent, { file, line, value, expected, reason, action }) {
  const sizes = [value !== null && `It is ${value}`, expected !== null && `about ${+expected.toPrecision(3)} is expected`];
  const fate = { dropped: "It was left out", down_weighted: "It was given less weight" }[action] ?? "It was kept";
  const parts = [`Suspect: ${reason}`, sizes.filter(Boolean).join(", where "), fate, line ? `${file}, line ${line}` : file];
  add(parent, "div", `${parts.filter(Boolean).join(". ")}.`, "suspect");
}

function drawLegend(parent, column, colouring) {
  parent.replaceChildren();
  if (colouring.aqi) {
    const { starts, classes, of } = colouring.aqi;
    const list = add(parent, "div", "", "classes");
    classes.forEach(([name, colour], k) => {
      const item = add(list, "span", `${name} (${k ? `from ${starts[k - 1]}` : `under ${starts[0]}`})`);
      item.style.borderColor = colour;
    });
    return add(parent, "div", `${column.title} (${column.units}), by the AQI classes of ${of}`, "label");
  }
  add(parent, "div", "", "bar").style.background = `linear-gradient(to right, ${colouring.palette})`;
  const ticks = add(parent, "div", "", "ticks");
  for (const tick of column.ticks) add(add(ticks, "span"), "span", tick.toLocaleString("en-US", { maximumFractionDigits: 9 }));
  add(parent, "div", `${column.title} (${column.units})`, "label");
}
