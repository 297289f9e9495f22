// This script finds a spectrum or a layer among those that are embedded in the report.
"use strict";

const spectra = decodeArrays(JSON.parse(byId("embedded-spectra").textContent));
const stack = JSON.parse(byId("stack").textContent);

async function waitForFigures() {
  while (!window.Bokeh?.documents[0]?.is_idle) await new Promise((resolve) => setTimeout(resolve, 50));
}

function showLayer(index) {
  dataSource(ABUNDANCE_SOURCE).data = decodeArrays(stack.maps[index]);
  layerControl.update(stack.depths, index);
}

// Return a function that gives an embedded spectrum's distance from a point, or NaN if it is in another layer.
// The distance is counted in cells, since the two coordinates of a map may have different units.
function distanceFrom({ x, y }) {
  const data = dataSource(ABUNDANCE_SOURCE).data;
  const [rows, columns] = data.width ? data.number[0].shape : [];
  const [xScale, yScale] = data.width ? [columns / data.width[0], rows / data.height[0]] : [1, 0];
  return (row) => {
    const [spectrumX, spectrumY, layer] = rowOf(spectra.places, row);
    return layer === layerControl.currentLayer ? Math.hypot((spectrumX - x) * xScale, (spectrumY - y) * yScale) : NaN;
  };
}

// If the spectrum is not embedded, take the nearest one: to the point of a click, or in the direction of a step.
function findSpectrum({ number, point, step }) {
  if (!spectra) return { note: "This report holds no spectra." };
  const { numbers } = spectra;
  if (numbers.includes(number)) return { spectra, row: numbers.indexOf(number) };
  const distanceInRun = (row) => ((numbers[row] - number) * step < 0 ? NaN : Math.abs(numbers[row] - number));
  const row = nearestIndex(numbers.length, point ? distanceFrom(point) : distanceInRun);
  if (step) {
    const rowAtEnd = step > 0 ? numbers.length - 1 : 0;
    return { spectra, row: row >= 0 ? row : rowAtEnd };
  }
  const note = `This report does not hold spectrum ${number}.`;
  return row < 0 ? { note } : { spectra, row, note: `${note} This is the nearest one that it holds.` };
}

if (layerControl.slider) layerControl.update(stack.depths, 0);
const fitPanel = new SpectrumFitPanel({ findSpectrum, showLayer });
waitForFigures().then(() => fitPanel.showSpectrumInUrl());
