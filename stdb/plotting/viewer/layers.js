// The three kinds of data. Places are in map units, and a frame is the number of a time.
//
// A layer has valueAt(frame, u, v), which is NaN where there is no value, and either
// fill(frame, pixels), which computes a value per pixel, or draw(frame, context, ...).

const ARRAYS = { u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, f4: Float32Array, f8: Float64Array };
const ON_BOUNDARY = 1e-9;

function unpack([type, text]) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new ARRAYS[type](bytes.buffer);
}

const cross = ([a, b, c], [d, e, f]) => [b * f - c * e, c * d - a * f, a * e - b * d];
const dot = (p, q) => p[0] * q[0] + p[1] * q[1] + p[2] * q[2];

/** Tetrahedra in (u, v, t), with the value linear in each. */
class MeshLayer {
  constructor({ vertices, simplices }, { times }) {
    this.vertices = unpack(vertices);
    this.simplices = unpack(simplices);
    this.times = times;
  }

  /** The cells that a frame's time cuts and that meet a box. */
  *slice(frame, left, top, right, bottom) {
    const { vertices, simplices } = this;
    const time = this.times[frame];
    const meets = (cell, axis, low, high) => {
      let below = false, above = false;
      for (let corner = cell; corner < cell + 4; corner++) {
        const coordinate = vertices[4 * simplices[corner] + axis];
        below ||= coordinate <= high;
        above ||= coordinate >= low;
      }
      return below && above;
    };
    for (let cell = 0; cell < simplices.length; cell += 4) {
      if (meets(cell, 2, time, time) && meets(cell, 0, left, right) && meets(cell, 1, top, bottom)) {
        yield this.cut(cell, time);
      }
    }
  }

  /** A cell's four barycentric weights and its value at a time, each as a·u + b·v + c. */
  cut(cell, time) {
    const corners = Array.from(this.simplices.subarray(cell, cell + 4),
      (vertex) => this.vertices.subarray(4 * vertex, 4 * vertex + 4));
    const weights = corners.map((corner, i) => {
      const [base, p, q] = [1, 2, 3].map((step) => corners[(i + step) % 4]);
      const from = (point) => [point[0] - base[0], point[1] - base[1], point[2] - base[2]];
      const normal = cross(from(p), from(q));
      const height = dot(normal, from(corner));
      return [normal[0] / height, normal[1] / height, dot(normal, from([0, 0, time])) / height];
    });
    const value = [0, 1, 2].map((k) => weights.reduce((sum, w, i) => sum + w[k] * corners[i][3], 0));
    const vs = corners.map((corner) => corner[1]);
    return { weights, value, top: Math.min(...vs), bottom: Math.max(...vs) };
  }

  valueAt(frame, u, v) {
    for (const { weights, value } of this.slice(frame, u, v, u, v)) {
      if (weights.every((weight) => dot(weight, [u, v, 1]) >= -ON_BOUNDARY)) return dot(value, [u, v, 1]);
    }
    return NaN;
  }

  fill(frame, { values, width, height, left, top, step }) {
    for (const cell of this.slice(frame, left, top, left + width * step, top + height * step)) {
      const last = Math.min(height - 1, (cell.bottom - top) / step);
      for (let row = Math.max(0, Math.ceil((cell.top - top) / step)); row <= last; row++) {
        const v = top + row * step;
        let from = 0, to = width - 1;
        for (const [a, b, c] of cell.weights) {  // each weight bounds the row on one side
          const atLeft = a * left + b * v + c + ON_BOUNDARY;
          if (a > 0) from = Math.max(from, -atLeft / (a * step));
          else if (a < 0) to = Math.min(to, -atLeft / (a * step));
          else if (atLeft < 0) to = -1;
        }
        const [a, b, c] = cell.value;
        for (let column = Math.ceil(from); column <= to; column++) {
          values[row * width + column] = a * (left + column * step) + b * v + c;
        }
      }
    }
  }
}

/** A grid of nodes per frame, as floats, or as 16-bit steps of `resolution` from `low`. */
class GridLayer {
  static NO_VALUE = 0xffff;

  constructor({ shape, levels, low, resolution }, { size }) {
    [this.rows, this.columns] = shape;
    this.levels = unpack(levels);
    this.spacing = [size[0] / this.columns, size[1] / this.rows];
    Object.assign(this, { low, resolution });
  }

  /** The nearest place whose value is known, and not guessed between nodes. */
  snap(...place) {
    return place.map((at, axis) => (Math.floor(at / this.spacing[axis]) + 0.5) * this.spacing[axis]);
  }

  node(frame, column, row) {
    if (column < 0 || column >= this.columns || row < 0 || row >= this.rows) return NaN;
    const level = this.levels[(frame * this.rows + row) * this.columns + column];
    if (!this.resolution) return level;
    return level === GridLayer.NO_VALUE ? NaN : this.low + level * this.resolution;
  }

  valueAt(frame, u, v) {
    return this.node(frame, Math.floor(u / this.spacing[0]), Math.floor(v / this.spacing[1]));
  }

  fill(frame, { values, width, height, left, top, step }) {
    for (let row = 0, pixel = 0; row < height; row++) {
      const v = top + row * step, y = v / this.spacing[1] - 0.5, j = Math.floor(y);
      for (let column = 0; column < width; column++, pixel++) {
        const u = left + column * step, x = u / this.spacing[0] - 0.5, i = Math.floor(x);
        const upper = this.node(frame, i, j) * (i + 1 - x) + this.node(frame, i + 1, j) * (x - i);
        const lower = this.node(frame, i, j + 1) * (i + 1 - x) + this.node(frame, i + 1, j + 1) * (x - i);
        const blend = upper * (j + 1 - y) + lower * (y - j);
        values[pixel] = Number.isNaN(blend) ? this.valueAt(frame, u, v) : blend;
      }
    }
  }
}

/** For each shape, a path of its rings, one of its lines and one of its points. */
function makePaths({ count, coordinates, lengths, owners, dimensions }) {
  [coordinates, lengths, owners, dimensions] = [coordinates, lengths, owners, dimensions].map(unpack);
  const shapes = Array.from({ length: count }, () => []);
  for (let strand = 0, at = 0; strand < lengths.length; strand++) {
    const path = (shapes[owners[strand]][dimensions[strand]] ??= new Path2D());
    path.moveTo(coordinates[at], coordinates[at + 1]);
    for (const end = at + 2 * lengths[strand]; at < end; at += 2) {
      path.lineTo(coordinates[at] + (dimensions[strand] ? 0 : 1e-3), coordinates[at + 1]);
    }
  }
  return shapes.map(([points, lines, rings]) => ({ points, lines, rings }));
}

/** Shapes with one value each. */
class ShapeLayer {
  constructor({ shapes, starts, numbers, values }) {
    Object.assign(this, { starts, numbers: unpack(numbers), values: unpack(values) });
    this.paths = makePaths(shapes);
    this.probe = document.createElement("canvas").getContext("2d");
    this.probe.lineCap = "round";
  }

  *shapes(frame) {
    for (let i = this.starts[frame]; i < this.starts[frame + 1]; i++) {
      yield { value: this.values[i], ...this.paths[this.numbers[i]] };
    }
  }

  valueAt(frame, u, v) {
    let found = NaN;  // the last one drawn is the one that is seen
    for (const { value, points, lines, rings } of this.shapes(frame)) {
      const near = (path) => path && this.probe.isPointInStroke(path, u, v);
      const hit = near(points) || near(lines) || (rings && this.probe.isPointInPath(rings, u, v, "evenodd"));
      if (hit && !Number.isNaN(value)) found = value;
    }
    return found;
  }

  /** `pixel` is the width of one in map units. */
  draw(frame, context, colour, pixel) {
    this.probe.lineWidth = 8 * pixel;
    for (const { value, points, lines, rings } of this.shapes(frame)) {
      const stroke = (path, style, width) => {
        Object.assign(context, { strokeStyle: style, lineWidth: width * pixel });
        if (path) context.stroke(path);
      };
      context.fillStyle = colour(value);
      if (rings) context.fill(rings, "evenodd");
      stroke(rings, "white", 0.6);
      stroke(lines, colour(value), 2.5);
      stroke(points, colour(value), 8);
    }
  }
}

const LAYERS = { mesh: MeshLayer, grid: GridLayer, shapes: ShapeLayer };
