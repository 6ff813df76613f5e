// The controls, and what the page shows as they change.

const contents = JSON.parse(byId("contents").textContent);
const CONCENTRATIONS = ["Prediction", "CMAQ"];
const [REACH_PIXELS, TOUCH_PIXELS] = [7, 14];
const MOVES = { ArrowLeft: [-0.05, 0], ArrowRight: [0.05, 0], ArrowUp: [0, 0.05], ArrowDown: [0, -0.05] };
Object.assign(MOVES, { "+": [0, 0, 1.6], "=": [0, 0, 1.6], "-": [0, 0, 1 / 1.6] });

const [map, series, opened] = [new MapPlot(), new SeriesPlot(), new Map()];
const table = new PlaceTable((place) => act(() => goTo(place)));
// What is on the page: a sheet and its monitors, their values on a date, and the place chosen.
const now = { chosen: null };

// One change at a time. The section is busy until all have been shown.
let [queue, waiting] = [Promise.resolve(), 0];
function act(change) {
  byId("explorer").ariaBusy = ++waiting > 0;
  queue = queue.then(change).catch(fail).then(() => (byId("explorer").ariaBusy = --waiting > 0));
}

function fail(error) {
  byId("note").textContent = `The map could not be drawn (${error}). FIGURES/ has its pictures.`;
  console.error(error);
}

async function open(given) {
  if (!opened.has(given.shapes)) opened.set(given.shapes, await Shapes.of(contents.shapes[given.shapes]));
  if (!opened.has(given)) opened.set(given, new Sheet(given, opened.get(given.shapes)));
  return opened.get(given);
}

async function showSheet() {
  const [sheet, last] = [await open(contents.sheets[byId("sheet").selectedIndex]), now.sheet];
  const monitors = sheet.daily && contents.monitors.find((one) => one.species === sheet.species);
  Object.assign(now, { sheet, monitors: monitors && (await open(monitors)) });
  const layer = byId("layer").value;
  const layers = sheet.columns.filter((one) => one.ticks);
  byId("layer").replaceChildren(...layers.map((one) => new Option(one.title, one.name)));
  byId("layer").value = sheet.column[layer]?.ticks && last.main === sheet.main ? layer : sheet.main;
  byId("day").max = sheet.frames.length - 1;
  byId("day").value = sheet.frames.indexOf(sheet.frames.includes(now.date) ? now.date : sheet.featured);
  for (const id of ["previous", "day", "next"]) byId(id).hidden = sheet.frames.length < 2;
  byId("aqi").parentNode.hidden = !sheet.aqi;
  byId("monitors").parentNode.hidden = !monitors;
  byId("monitors").checked = !contents.atMonitors || Boolean(sheet.shapes.cells);
  byId("note").textContent = sheet.note;
  map.area = (sheet.box[1] - sheet.box[0]) * (sheet.box[3] - sheet.box[2]);
  if (!last) map.frame(sheet.box);
  await showDate();
  // The choice follows from sheet to sheet, by where it is.
  const { x, y, monitor, place } = now.chosen ?? {};
  const same = last?.shapes === sheet.shapes && place >= 0;
  const there = same ? place : now.chosen ? sheet.shapes.at(x, y, BESIDE_KM) : -1;
  await choose(there, last?.monitors === now.monitors ? monitor : -1);
}

async function showDate() {
  const date = now.sheet.frames[byId("day").value];
  if (date === now.date && now.sheet === now.framed) return;
  const [frame, readings] = await Promise.all([now.sheet.frame(date), now.monitors && now.monitors.frame(date)]);
  const suspects = now.sheet.daily ? contents.suspects.filter((one) => one.date.startsWith(date)) : [];
  Object.assign(now, { date, frame, framed: now.sheet, readings: readings?.Monitors, suspects });
  byId("date").textContent = byId("day").ariaValueText = date;
  byId("status").textContent = (now.sheet.daily && contents.statuses[date]) || "";
  byId("tip").hidden = true;
  showLayer();
  table.draw(now.sheet, frame);
  showChosen();
}

function showLayer() {
  const { sheet, frame } = now;
  const column = sheet.column[byId("layer").value];
  const alike = CONCENTRATIONS.includes(column.name);
  byId("aqi").disabled = !alike;
  const colouring = colouringOf(column, contents.palettes, alike && byId("aqi").checked && sheet.aqi);
  map.drawLayer(sheet, sheet.layer(frame, column.name), colouring);
  map.drawMonitors(now.monitors?.shapes, byId("monitors").checked && now.readings, alike ? colouring : null);
  map.drawSuspects(now.suspects);
  drawLegend(byId("legend"), column, colouring);
}

// The place, the monitor and the suspects at a point. What is at a monitor is found from its position.
function under(x, y, reach) {
  const { sheet, frame, monitors, readings } = now;
  const seen = readings && (byId("monitors").checked || contents.atMonitors);
  const monitor = seen ? monitors.shapes.at(x, y, 0.7 * reach, (k) => !isNaN(readings[k])) : -1;
  const suspects = now.suspects.filter((one) => Math.hypot(one.x - x, one.y - y) < 1.5 * reach);
  if (monitor >= 0) [x, y] = [monitors.shapes.x[monitor], monitors.shapes.y[monitor]];
  return { monitor, suspects, place: sheet.shapes.at(x, y, reach, (k) => !isNaN(frame[sheet.main][k])) };
}

// The monitors that stand where this one does, which is among them.
function twins(monitor) {
  const { x, y, count } = now.monitors.shapes;
  return indices(count, (k) => x[k] === x[monitor] && y[k] === y[monitor]);
}

function describe(parent, { place, monitor, suspects }) {
  const { sheet, monitors } = now;
  parent.replaceChildren();
  if (monitor >= 0) {
    const column = monitors.column.Monitors;
    const read = twins(monitor).map((k) => digits(now.readings?.[k], column));
    add(parent, "strong", `Monitor at ${monitors.shapes.name(monitor)}`);
    add(parent, "div", withUnits(read.filter(Boolean).join(" and "), column) || "No reading", "reading");
  }
  for (const suspect of suspects) describeSuspect(parent, suspect);
  if (place < 0) return;
  add(add(parent, "strong", sheet.shapes.cells ? "Cell at " : ""), "span", sheet.shapes.name(place), "name");
  describeRow(parent, sheet, sheet.row(now.frame, place));
}

function showTip(left, top, pixels) {
  const [tip, found] = [byId("tip"), under(...map.pointAt(left, top), pixels * map.view.km)];
  describe(tip, found);
  tip.hidden = !tip.children.length;
  const beside = (at, size, room) => Math.max(at + 14 + size < room ? at + 14 : at - 14 - size, 0);
  tip.style.left = `${beside(left, tip.offsetWidth, map.width)}px`;
  tip.style.top = `${beside(top, tip.offsetHeight, map.height)}px`;
  return found;
}

async function choose(place, monitor = -1) {
  const { sheet, monitors } = now;
  const [shapes, index] = monitor >= 0 ? [monitors.shapes, monitor] : [sheet.shapes, place];
  now.chosen = index >= 0 ? { place, monitor, x: shapes.x[index], y: shapes.y[index] } : null;
  map.drawChosen(now.chosen && shapes, index);
  byId("chosen").hidden = !now.chosen;
  if (!now.chosen) return;
  if (!series.plot) await series.embed(contents.plots.series, "series");
  const { x, y } = now.chosen;
  const here = (east, north) => (monitor >= 0 ? Math.hypot(east - x, north - y) < 0.1 : shapes.hosts(place, east, north));
  const held = place >= 0 && "Observed" in sheet.column;
  const sites = monitors && !held ? indices(monitors.shapes.count, (k) => here(monitors.shapes.x[k], monitors.shapes.y[k])) : [];
  const rows = place >= 0 ? (await sheet.through([place])).flat() : sheet.frames.map(() => ({}));
  const observed = rows.map((row, k) => [timeOf(sheet.frames[k]), row.Observed]);
  for (const [k, read] of (sites.length ? await monitors.through(sites) : []).entries()) {
    observed.push(...read.map((row) => [timeOf(monitors.frames[k]), row.Monitors]));
  }
  now.chosen.sheet = sheet;
  now.chosen.suspects = sheet.daily ? contents.suspects.filter((one) => one.line && here(one.x, one.y)) : [];
  const marked = now.chosen.suspects.map((one) => [timeOf(one.date), one.value ?? NaN]);
  const known = observed.filter((one) => Number.isFinite(one[1]));
  series.draw(sheet, rows, known, marked);
  const at = shapes.isDot(index) && monitor < 0 ? `within ${BESIDE_KM} km` : "here";
  byId("key-observed").textContent = known.length ? (held ? "Held out" : `Readings ${at}`) : "";
  byId("key-predicted").hidden = place < 0 || sheet.main !== "Prediction";
  byId("key-model").hidden = place < 0 || !("CMAQ" in sheet.column);
  byId("key-levels").textContent = sheet.levels.length ? `Level: ${sheet.levels.join(", ")} ${sheet.units}` : "";
  showChosen();
}

function showChosen() {
  if (!now.chosen || !series.plot || now.chosen.sheet !== now.sheet) return;
  describe(byId("facts"), { ...now.chosen, suspects: now.chosen.suspects.filter((one) => one.date.startsWith(now.date)) });
  byId("facts").prepend(add(byId("facts"), "div", now.date, "quiet"));
  series.mark(now.date);
}

// From the table: the map closes in on the place.
async function goTo(place) {
  const { shapes, box } = now.sheet;
  const [x, y, bounds] = [shapes.x[place], shapes.y[place], shapes.polygons.get(place)?.box];
  const km = Math.max(Math.min(map.view.km, map.kmToHold(box) / 6), bounds ? 2.5 * map.kmToHold(bounds) : 0);
  if (!isNaN(x)) map.look({ x, y, km });
  await choose(place);
  byId("stage").scrollIntoView({ block: "nearest" });
}

function watchTheMap() {
  const stage = byId("stage");
  const spot = (event) => {
    const { left, top } = map.element.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top, event.pointerType === "touch" ? TOUCH_PIXELS : REACH_PIXELS];
  };
  const middle = () => showTip(map.width / 2, map.height / 2, REACH_PIXELS);
  const pick = ({ place, monitor }) => act(() => choose(place, monitor));
  let down = null;
  map.element.addEventListener("pointerdown", (event) => (down = event.isPrimary ? spot(event) : null), true);
  map.element.addEventListener("pointerup", (event) => {
    const up = spot(event);
    if (down && Math.hypot(up[0] - down[0], up[1] - down[1]) < 6) pick(showTip(...up));
    down = null;
  }, true);
  map.element.addEventListener("pointermove", (event) => {
    if (event.buttons || waiting) byId("tip").hidden = true;
    else showTip(...spot(event));
  }, true);
  map.element.addEventListener("pointerleave", (event) => (byId("tip").hidden ||= event.pointerType !== "touch"));
  stage.onblur = () => (byId("tip").hidden = true);
  stage.onkeydown = (event) => {
    if (event.target !== stage || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in MOVES) map.move(...MOVES[event.key]);
    else if (event.key === "0") map.frame(now.sheet.box);
    else if (event.key === "Enter") pick(middle());
    else return;
    event.preventDefault();
    middle();
  };
  byId("closer").onclick = () => map.move(...MOVES["+"]);
  byId("farther").onclick = () => map.move(...MOVES["-"]);
  byId("whole").onclick = () => map.frame(now.sheet.box);
  map.plot.x_range.change.connect(() => map.resize());
  new ResizeObserver(() => {
    const { x, y, km } = map.view;
    if (map.element.clientWidth) map.look({ x, y, km: (km * map.width) / map.element.clientWidth });
  }).observe(map.element);
}

function watchTheControls() {
  byId("sheet").onchange = () => act(showSheet);
  byId("day").oninput = () => act(showDate);
  for (const id of ["layer", "monitors", "aqi"]) byId(id).onchange = () => act(showLayer);
  for (const [id, step] of [["previous", -1], ["next", 1]]) {
    byId(id).onclick = () => {
      byId("day").stepUp(step);
      act(showDate);
    };
  }
}

act(async () => {
  Bokeh.logger.set_level("warn");
  byId("explorer").hidden = false;
  const titles = contents.sheets.map((one) => [one.species, one.title].filter(Boolean).join(": "));
  byId("sheet").replaceChildren(...titles.map((title) => new Option(title)));
  byId("sheet").parentNode.hidden = titles.length < 2;
  await map.embed(contents.plots.map, "map");
  for (const [name, packed] of [["outlines", contents.outlines], ["counties", contents.countyLines]]) {
    const [x, y] = await unpack(packed);
    map.fill(name, { x, y });
  }
  await showSheet();
  watchTheMap();
  watchTheControls();
});
