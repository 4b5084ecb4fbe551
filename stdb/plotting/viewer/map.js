// The map: drawing a layer, and panning and zooming it.

const INK = "#22262b";
const NO_VALUE_COLOUR = "#e3e5e8";
const CLICK_SLACK = 4;  // pixels that the pointer may move in a click

/** Colours, and the values at which each gives way to the next. */
class ColourScale {
  constructor({ colours, breaks }) {
    this.bytes = unpack(colours);
    this.words = new Uint32Array(this.bytes.buffer);
    this.breaks = Float64Array.from(breaks);
  }

  index(value) {
    let low = 0, high = this.breaks.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (value < this.breaks[middle]) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  css(value) {
    return Number.isNaN(value) ? NO_VALUE_COLOUR : this.swatch(this.index(value));
  }

  swatch(index) {
    return `rgb(${this.bytes.subarray(4 * index, 4 * index + 3).join()})`;
  }
}

class MapView {
  frame = 0;
  marker = null;

  constructor(canvas, data, layer, scale) {
    Object.assign(this, { canvas, layer, scale, size: data.size });
    this.sites = unpack(data.sites);
    this.outlines = makePaths(data.outlines);
    this.clip = data.clip && makePaths(data.clip)[0].rings;
    this.probe = document.createElement("canvas").getContext("2d");
    this.image = document.createElement("canvas");
    this.showAll();
    new ResizeObserver(() => (this.moved ? this.draw() : this.showAll())).observe(canvas);
  }

  /** The map units under a position on the canvas. */
  placeAt(x, y) {
    return [this.left + x * this.step, this.top + y * this.step];
  }

  valueAt(frame, u, v) {
    const outside = this.clip && !this.probe.isPointInPath(this.clip, u, v, "evenodd");
    return outside ? NaN : this.layer.valueAt(frame, u, v);
  }

  showAll() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    this.step = this.widestStep = Math.max(this.size[0] / (width || 1), this.size[1] / (height || 1));
    this.left = (this.size[0] - width * this.step) / 2;
    this.top = (this.size[1] - height * this.step) / 2;
    this.moved = false;
    this.draw();
  }

  pan(dx, dy) {
    [this.left, this.top] = this.placeAt(-dx, -dy);
    this.moved = true;
    this.drawSoon();
  }

  zoom(factor, x = this.canvas.clientWidth / 2, y = this.canvas.clientHeight / 2) {
    [this.left, this.top] = this.placeAt(x, y);
    this.step = Math.max(this.widestStep / 2000, Math.min(4 * this.widestStep, this.step / factor));
    this.pan(x, y);
  }

  /** Pan by dragging and zoom by the wheel; pass on hovers and clicks, as canvas positions. */
  listen({ hover, leave, click }) {
    let drag = null;
    this.canvas.onpointerdown = ({ pointerId, offsetX: x, offsetY: y }) => {
      this.canvas.setPointerCapture(pointerId);
      drag = { x, y, distance: 0 };
    };
    this.canvas.onpointermove = ({ offsetX: x, offsetY: y }) => {
      if (drag) {
        this.pan(x - drag.x, y - drag.y);
        drag = { x, y, distance: drag.distance + Math.hypot(x - drag.x, y - drag.y) };
      }
      hover(x, y);
    };
    this.canvas.onpointerup = ({ offsetX: x, offsetY: y }) => {
      if (drag?.distance < CLICK_SLACK) click(x, y);
      drag = null;
    };
    this.canvas.onpointercancel = () => (drag = null);
    this.canvas.onpointerleave = leave;
    this.canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoom(2 ** -Math.max(-0.5, Math.min(0.5, event.deltaY / 300)), event.offsetX, event.offsetY);
    };
  }

  drawSoon() {
    cancelAnimationFrame(this.pending);
    this.pending = requestAnimationFrame(() => this.draw());
  }

  draw() {
    const { canvas, layer, step } = this;
    const { clientWidth: width, clientHeight: height } = canvas;
    if (!width || !height) return;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    if (layer.fill) context.drawImage(this.render(width, height), 0, 0);
    context.scale(1 / step, 1 / step);
    context.translate(-this.left, -this.top);
    if (this.clip && layer.fill) {
      context.globalCompositeOperation = "destination-in";
      context.fill(this.clip, "evenodd");
      context.globalCompositeOperation = "source-over";
    }
    context.lineCap = context.lineJoin = "round";
    layer.draw?.(this.frame, context, (value) => this.scale.css(value), step);

    Object.assign(context, { strokeStyle: `${INK}99`, lineWidth: 0.7 * step });
    for (const { lines, rings } of this.outlines) {
      for (const path of [lines, rings]) if (path) context.stroke(path);
    }
    const spot = (u, v, radius, fill) => {
      context.beginPath();
      context.arc(u, v, radius * step, 0, 2 * Math.PI);
      Object.assign(context, { fillStyle: fill, strokeStyle: INK });
      context.fill();
      context.stroke();
    };
    for (let i = 0; i < this.sites.length; i += 2) spot(this.sites[i], this.sites[i + 1], 1.8, "white");
    if (this.marker) spot(...this.marker, 5, "#e5484d");
  }

  /** The layer's colour at the centre of each pixel. */
  render(width, height) {
    const values = new Float64Array(width * height).fill(NaN);
    const [left, top] = this.placeAt(0.5, 0.5);
    this.layer.fill(this.frame, { values, width, height, left, top, step: this.step });
    const pixels = new ImageData(width, height);
    const words = new Uint32Array(pixels.data.buffer);
    for (let i = 0; i < values.length; i++) {
      if (!Number.isNaN(values[i])) words[i] = this.scale.words[this.scale.index(values[i])];
    }
    Object.assign(this.image, { width, height });
    this.image.getContext("2d").putImageData(pixels, 0, 0);
    return this.image;
  }
}
