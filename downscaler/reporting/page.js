"use strict";
const byId = (id) => document.getElementById(id);
const atlas = JSON.parse(byId("atlas").textContent);
const [day, species, monitors] = ["day", "species", "monitors"].map(byId);

function add(parent, tag, className, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

function draw(parent, tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return parent.appendChild(element);
}

// The layout of the words is in atlas.py.
function drawMonitors(map, packed, colours) {
  const bytes = new DataView(Uint8Array.from(atob(packed), (c) => c.charCodeAt(0)).buffer);
  const r = atlas.width / (bytes.byteLength > 1600 ? 210 : 130);
  for (let at = 0; at < bytes.byteLength; at += 4) {
    const [x, y] = [bytes.getUint16(at, true), bytes.getUint16(at + 2, true)];
    draw(map, "circle", { cx: x >> 4, cy: y >> 4, r, fill: colours[((x & 15) << 4) | (y & 15)] });
  }
}

function show() {
  const frame = atlas.frames[day.value][species.selectedIndex];
  const { width, height } = atlas;
  byId("date").textContent = atlas.dates[day.value];
  byId("status").textContent = atlas.statuses[day.value];
  byId("maps").replaceChildren();
  for (const panel of atlas.panels[species.selectedIndex]) {
    const box = add(byId("maps"), "div", "");
    add(box, "h3", "", panel.title);
    const map = draw(box, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": panel.title });
    if (frame[panel.name]) draw(map, "image", { href: frame[panel.name], width, height, preserveAspectRatio: "none" });
    if (atlas.outlines) draw(map, "path", { d: atlas.outlines });
    if (panel.monitors && monitors.checked && frame.Monitors) drawMonitors(map, frame.Monitors, panel.colours);
    add(box, "div", "bar").style.background = `linear-gradient(to right, ${panel.colours})`;
    const ticks = add(box, "div", "ticks");
    for (const tick of panel.ticks) add(ticks, "span", "", tick);
    add(box, "div", "label", panel.label);
  }
}

for (const name of atlas.species) add(species, "option", "", name);
species.hidden = !atlas.species[0];
byId("maps").className = atlas.height > 0.75 * atlas.width ? "tall" : "";
for (const id of ["previous", "day", "next"]) byId(id).hidden = atlas.dates.length < 2;
day.value = atlas.first;
day.oninput = species.onchange = monitors.onchange = show;
byId("previous").onclick = () => { day.stepDown(); show(); };
byId("next").onclick = () => { day.stepUp(); show(); };
show();
