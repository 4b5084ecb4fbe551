// The page: its key, readout and controls. Users' text only ever becomes text nodes.

const FRAME_MILLISECONDS = 200;

const data = JSON.parse(byId("data").textContent);
const layer = new LAYERS[data.layer.kind](data.layer, data);
const scale = new ColourScale(data);
const animated = data.times.length > 1;
byId("controls").hidden = !animated;
byId("label").textContent = data.title;
byId("caption").textContent = data.caption;
const map = new MapView(byId("map"), data, layer, scale);
const chart = new SeriesChart(data);
let pointer = null, player = null;

const brief = (value) => String(Number(value.toPrecision(4)));
const decimalsOf = (unit) => Math.max(0, Math.min(20, Math.ceil(-Math.log10(unit))));

function spellValue(value) {
  if (Number.isNaN(value)) return "no value";
  if (data.names.length) return data.names[value];
  if (layer.resolution) return value.toFixed(decimalsOf(20 * layer.resolution));
  return Math.abs(value) < 1e6 ? String(Number(value.toPrecision(6))) : value.toFixed(0);
}

/** The place at a canvas position, rounded so that its value is that of the coordinates shown. */
function placeAt(x, y) {
  const near = map.placeAt(x, y);
  const decimals = decimalsOf(layer.snap ? 1e-3 / data.units[0] : map.step / data.units[0]);
  const coordinates = (layer.snap?.(...near) ?? near)
    .map((at, axis) => (data.corner[axis] + at / data.units[axis]).toFixed(decimals));
  const place = coordinates.map((text, axis) => (text - data.corner[axis]) * data.units[axis]);
  return { place, text: coordinates.join(", ") };
}

function showReadout() {
  const readout = byId("readout");
  readout.hidden = !pointer;
  if (!pointer) return;
  const { place, text } = placeAt(pointer.x, pointer.y);
  byId("value").textContent = spellValue(map.valueAt(map.frame, ...place));
  byId("place").textContent = text;
  const beside = (at, size, room) => `${at + 16 + size < room ? at + 16 : at - 16 - size}px`;
  readout.style.left = beside(pointer.x, readout.offsetWidth, map.canvas.clientWidth);
  readout.style.top = beside(pointer.y, readout.offsetHeight, map.canvas.clientHeight);
}

function showSeries(x, y) {
  if (!animated || data.names.length) return;
  const { place, text } = placeAt(x, y);
  chart.show(`${data.label} at ${text}`, data.times.map((_, frame) => map.valueAt(frame, ...place)), brief);
  map.marker = place;
  map.draw();
}

function showFrame(frame) {
  byId("time").value = map.frame = frame;
  byId("time").ariaValueText = byId("moment").textContent = data.moments[frame];
  map.draw();
  chart.mark(frame);
  showReadout();
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function showKey() {
  const names = [...data.names, ...data.bands];
  if (!data.names.length) byId("key").append(data.label);
  for (const [number, name] of names.entries()) {
    const swatch = element("i");
    swatch.style.background = scale.swatch(number);
    byId("key").append(element("div", swatch, name));
  }
  if (names.length) return;
  const ramp = Object.assign(element("canvas"), { width: scale.words.length, height: 1 });
  ramp.getContext("2d").putImageData(new ImageData(new Uint8ClampedArray(scale.bytes), ramp.width), 0, 0);
  const ticks = data.ticks.map((v) => element("span", brief(v)));
  byId("key").append(ramp, Object.assign(element("div", ...ticks), { className: "ends" }));
}

function setPlaying(playing) {
  clearInterval(player);
  player = playing ? setInterval(() => showFrame((map.frame + 1) % data.times.length), FRAME_MILLISECONDS) : null;
  byId("play").textContent = playing ? "Pause" : "Play";
}

map.listen({
  hover: (x, y) => { pointer = { x, y }; showReadout(); },
  leave: () => { pointer = null; showReadout(); },
  click: showSeries,
});
byId("time").max = data.times.length - 1;
byId("time").oninput = ({ target }) => { setPlaying(false); showFrame(Number(target.value)); };
byId("play").onclick = () => setPlaying(player === null);
byId("zoom-in").onclick = () => map.zoom(2);
byId("zoom-out").onclick = () => map.zoom(1 / 2);
byId("zoom-all").onclick = () => map.showAll();
byId("close").onclick = () => { byId("series").hidden = true; map.marker = null; map.draw(); };
showKey();
showFrame(0);
