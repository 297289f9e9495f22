// Keeps the page current: swaps in the panel that the server renders, and refills the figures in place.
"use strict";

const panel = document.getElementById("panel");
const slider = document.getElementById("moment");
let shown = null;
let moment = null; // a place in the run's history, or null to follow the latest
let asked = 0;

function decoded(value) {
  if (Array.isArray(value)) return value.map(decoded);
  if (value?.base64 === undefined) return value;
  const bytes = Uint8Array.from(atob(value.base64), (character) => character.charCodeAt(0));
  return Bokeh.require("core/util/ndarray").ndarray(bytes.buffer, { dtype: value.dtype, shape: value.shape });
}

function draw(state) {
  const figures = window.Bokeh?.documents[0];
  if (!figures) return;
  for (const [name, columns] of Object.entries(state.series)) {
    const entries = Object.entries(columns).map(([column, values]) => [column, decoded(values)]);
    figures.get_model_by_name(name).data = Object.fromEntries(entries);
  }
  slider.max = state.moments.length - 1;
  if (moment === null) slider.value = slider.max;
  const count = state.moments[slider.value].toLocaleString("en");
  document.getElementById("when").value =
    moment === null ? `The latest, after ${count} spectra` : `Components after ${count} spectra; the rest is the latest`;
  shown = state.text;
}

async function refresh() {
  const number = ++asked;
  let text;
  try {
    const response = await fetch(`${panel.dataset.source}&at=${moment ?? ""}`, { signal: AbortSignal.timeout(30000) });
    text = response.ok ? await response.text() : null;
  } catch {
    text = null;
  }
  document.getElementById("lost").hidden = text !== null;
  if (text === null || text === shown || number !== asked) return;
  const state = { ...JSON.parse(text), text };
  if (state.layout !== panel.dataset.layout) return location.reload();
  if (!pressing) panel.innerHTML = state.panel;
  if (state.series) draw(state);
  else if (!pressing) shown = text;
}

// A link that is replaced between press and release would not be followed.
let pressing = false;
panel.addEventListener("pointerdown", () => (pressing = true));
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (pressing = false));

slider?.addEventListener("input", () => {
  moment = slider.value === slider.max ? null : Number(slider.value);
  refresh();
});

(async function keepCurrent() {
  if (!document.hidden) await refresh();
  setTimeout(keepCurrent, 700);
})();
