// Where a sheet's places are on the plane, and which of them is at a point.

class Shapes {
  static async of(packed) {
    const shapes = new Shapes();
    [shapes.latitude, shapes.longitude] = await unpack(packed.degrees);
    shapes.count = shapes.latitude.length;
    shapes.names = packed.names ? await unpackNames(packed.names) : null;
    [shapes.polygons, shapes.spacing] = [new Map(), packed.spacing ?? 0];
    if (packed.cell) shapes.layCells(packed.degrees.width, ...packed.cell);
    else {
      [shapes.x, shapes.y] = await unpack(packed.points);
      shapes.layPolygons(await unpack(packed.vertices), await unpack(packed.rings));
    }
    return shapes;
  }

  layCells(columns, across, up, stride) {
    const [width, height] = [across * stride, up * stride];
    const [west, south] = [-across / 2, -up / 2];
    this.cells = { columns, rows: this.count / columns, west, south, width, height };
    this.x = this.latitude.map((_, k) => west + ((k % columns) + 0.5) * width);
    this.y = this.latitude.map((_, k) => south + (Math.floor(k / columns) + 0.5) * height);
  }

  layPolygons([x, y], [sizes, owners]) {
    let at = 0;
    sizes.forEach((size, ring) => {
      const polygon = this.polygons.get(owners[ring]) ?? { xs: [], ys: [], box: emptyBox() };
      polygon.xs.push(x.subarray(at, at + size));
      polygon.ys.push(y.subarray(at, at + size));
      for (const end = at + size; at < end; at++) widen(polygon.box, x[at], y[at]);
      this.polygons.set(owners[ring], polygon);
    });
  }

  isDot(place) {
    return !this.cells && !this.polygons.has(place);
  }

  name(place) {
    const [north, east] = [this.latitude[place], this.longitude[place]];
    const degrees = (value, signs) => `${Math.abs(value).toFixed(3)}°${signs[+(value < 0)]}`;
    return this.names?.[place] || `${degrees(north, "NS")} ${degrees(east, "EW")}`;
  }

  outline(place) {
    if (!this.cells) return this.polygons.get(place) ?? { xs: [], ys: [] };
    const [x, y, { width, height }] = [this.x[place], this.y[place], this.cells];
    return {
      xs: [[-1, 1, 1, -1, -1].map((side) => x + (side * width) / 2)],
      ys: [[-1, -1, 1, 1, -1].map((side) => y + (side * height) / 2)],
    };
  }

  // The nearest dot within reach that is wanted, or else the cell or polygon there; or -1.
  at(x, y, reach, wanted = () => true) {
    if (this.cells) {
      const { columns, rows, west, south, width, height } = this.cells;
      const [column, row] = [Math.floor((x - west) / width), Math.floor((y - south) / height)];
      const inside = column >= 0 && column < columns && row >= 0 && row < rows;
      return inside && !isNaN(this.latitude[row * columns + column]) ? row * columns + column : -1;
    }
    let [found, least] = [-1, reach ** 2];
    for (let k = 0; k < this.count; k++) {
      const square = (this.x[k] - x) ** 2 + (this.y[k] - y) ** 2;
      if (square < least && this.isDot(k) && wanted(k)) [found, least] = [k, square];
    }
    if (found >= 0) return found;
    for (const [place, polygon] of this.polygons) if (holds(polygon, x, y)) found = place;
    return found;
  }

  // Whether a monitor there belongs with this place: it is in it, or this is its nearest dot.
  hosts(place, x, y) {
    if (this.polygons.has(place)) return holds(this.polygons.get(place), x, y);
    const near = this.cells || Math.hypot(this.x[place] - x, this.y[place] - y) < BESIDE_KM;
    return near && this.at(x, y, BESIDE_KM) === place;
  }
}

const BESIDE_KM = 10;
const emptyBox = () => [Infinity, -Infinity, Infinity, -Infinity];

function widen(box, x, y) {
  [box[0], box[1]] = [Math.min(box[0], x), Math.max(box[1], x)];
  [box[2], box[3]] = [Math.min(box[2], y), Math.max(box[3], y)];
}

function holds({ xs, ys, box }, x, y) {
  if (x < box[0] || x > box[1] || y < box[2] || y > box[3]) return false;
  let inside = false;
  xs.forEach((east, ring) => {
    const north = ys[ring];
    for (let k = 0, last = east.length - 1; k < east.length; last = k++) {
      if (north[k] > y === north[last] > y) continue;
      if (x < east[k] + ((y - north[k]) * (east[last] - east[k])) / (north[last] - north[k])) inside = !inside;
    }
  });
  return inside;
}
