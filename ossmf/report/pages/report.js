// Finds spectra and layers among those that the report holds.
"use strict";

const spectra = decoded(JSON.parse(byId("held-spectra").textContent));
const stack = JSON.parse(byId("stack").textContent);

async function figuresDrawn() {
  while (!window.Bokeh?.documents[0]?.is_idle) await new Promise((resolve) => setTimeout(resolve, 50));
}

function showLayer(index) {
  source("spots").data = decoded(stack.maps[index]);
  layers.tell(stack.depths, index);
}

// In cells, since the two coordinates of a map may have different units.
function distanceFrom({ x, y }) {
  const spots = source("spots").data;
  const [rows, columns] = spots.width ? spots.number[0].shape : [];
  const [across, down] = spots.width ? [columns / spots.width[0], rows / spots.height[0]] : [1, 0];
  return (row) => {
    const place = rowOf(spectra.places, row);
    return place[2] === layers.shown ? Math.hypot((place[0] - x) * across, (place[1] - y) * down) : NaN;
  };
}

function find({ number, point, step }) {
  if (!spectra) return { note: "This report holds no spectra." };
  const { numbers } = spectra;
  if (numbers.includes(number)) return { spectra, row: numbers.indexOf(number) };
  const inNumber = (row) => ((numbers[row] - number) * step < 0 ? NaN : Math.abs(numbers[row] - number));
  const row = closest(numbers.length, point ? distanceFrom(point) : inNumber);
  if (step) return { spectra, row: row >= 0 ? row : step > 0 ? numbers.length - 1 : 0 };
  const note = `This report does not hold spectrum ${number}.`;
  return row < 0 ? { note } : { spectra, row, note: `${note} This is the nearest that it does.` };
}

if (layers.slider) layers.tell(stack.depths, 0);
const closeup = new Closeup({ find, showLayer });
figuresDrawn().then(() => closeup.followAddress());
