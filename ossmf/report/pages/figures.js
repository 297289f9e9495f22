// Reaches into the figures, for the report and the live page alike: their data sources, and the layers of a stack.
"use strict";

const byId = (id) => document.getElementById(id);
const source = (name) => window.Bokeh?.documents[0]?.get_model_by_name(name);

// The inverse of encoding.py.
function decoded(value) {
  if (Array.isArray(value)) return value.map(decoded);
  if (value === null || typeof value !== "object") return value;
  if (value.base64 === undefined) {
    return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, decoded(item)]));
  }
  const text = atob(value.base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return Bokeh.require("core/util/ndarray").ndarray(bytes.buffer, { dtype: value.dtype, shape: value.shape });
}

const rounded = (value, digits) => (Number.isFinite(value) ? String(Number(value.toPrecision(digits))) : "–");

function asTime(milliseconds) {
  const date = new Date(milliseconds);
  return isNaN(date) ? "–" : date.toISOString().replace("T", " ").replace(/(\.000)?Z/, " UTC");
}

// The index of the least of `count` distances; -1 if none is finite.
function closest(count, distance) {
  let [best, least] = [-1, Infinity];
  for (let i = 0; i < count; i++) {
    const apart = distance(i);
    if (apart < least) [best, least] = [i, apart];
  }
  return best;
}

// The number of the spectrum at a point of the maps or traces; NaN if there is none.
function numberAt({ x, y }) {
  const spots = source("spots").data;
  if (!spots.width) return spots.number[closest(spots.x.length, (i) => Math.abs(spots.x[i] - x))] ?? NaN;
  const [rows, columns] = spots.number[0].shape;
  const column = Math.floor(((x - spots.x[0]) / spots.width[0]) * columns);
  const row = Math.floor(((y - spots.y[0]) / spots.height[0]) * rows);
  return column >= 0 && column < columns && row >= 0 && row < rows ? spots.number[0][row * columns + column] : NaN;
}

const layers = {
  slider: byId("layer"),
  depths: [],
  shown: 0,

  tell(depths, shown) {
    Object.assign(this, { depths, shown });
    if (!this.slider) return;
    this.slider.max = depths.length - 1;
    this.slider.value = shown;
    // Finer digits than a hundredth of the spacing are the stage's jitter.
    const grain = 10 ** Math.floor(Math.log10(depths[1] - depths[0]) - 2);
    const isTime = JSON.parse(this.slider.dataset.isTime);
    const depth = isTime ? asTime(depths[shown]) : rounded(Math.round(depths[shown] / grain) * grain, 12);
    byId("depth").value = `${shown + 1} of ${depths.length}: ${this.slider.dataset.name} = ${depth}`;
  },
};
