// Keeps the page current: swaps in the parts that the server renders, and refills the figures in place.
"use strict";

const panel = document.getElementById("panel");
const slider = document.getElementById("moment"); // only where there are components
const parts = {}; // their HTML as it was last put in, by id
let shown = null;
let moment = null; // a place in the run's history, or null to follow the latest
let depth = null; // of a layer, or null to follow the one that is being scanned
let asked = 0;
let closeup = null;
let isFirstDrawing = true;

async function fetched(address) {
  try {
    const response = await fetch(address, { signal: AbortSignal.timeout(30000) });
    return response.ok ? await response.text() : null;
  } catch {
    return null;
  }
}

// Returns whether the figures were there to be drawn on.
function draw(state) {
  if (!window.Bokeh?.documents[0]) return false;
  for (const [name, columns] of Object.entries(state.series)) source(name).data = decoded(columns);
  if (!slider) return true;
  slider.max = state.moments.length - 1;
  if (moment === null) slider.value = slider.max;
  const count = state.moments[slider.value].toLocaleString("en");
  byId("when").value =
    moment === null ? `The latest, after ${count} spectra` : `Components after ${count} spectra; the rest is the latest`;
  byId("left-out").textContent = state.left_out;
  layers.tell(state.depths, state.layer);
  if (isFirstDrawing) closeup.followAddress();
  else closeup.refresh();
  isFirstDrawing = false;
  return true;
}

function swapIn(state) {
  for (const id of ["panel", "runs", "commands"]) {
    if (state[id] !== parts[id]) document.getElementById(id).innerHTML = parts[id] = state[id];
  }
}

async function refresh() {
  const number = ++asked;
  const text = await fetched(`${panel.dataset.source}&at=${moment ?? ""}&depth=${encodeURIComponent(depth ?? "")}`);
  document.getElementById("lost").hidden = text !== null;
  if (text === null || text === shown || number !== asked) return;
  const state = JSON.parse(text);
  if (state.layout !== panel.dataset.layout) return location.reload();
  if (!pressing) swapIn(state);
  const isDrawn = !state.series || draw(state);
  shown = isDrawn && !pressing ? text : null;
}

// A link that is replaced between press and release would not be followed.
let pressing = false;
addEventListener("pointerdown", (event) => (pressing = Boolean(event.target.closest("#panel, #runs, #commands"))));
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (pressing = false));

document.getElementById("commands")?.addEventListener("click", async ({ target }) => {
  if (!target.matches("button")) return;
  const code = target.previousElementSibling;
  getSelection().selectAllChildren(code);
  // Only localhost and HTTPS have navigator.clipboard.
  const copying = navigator.clipboard?.writeText(code.textContent).then(() => true, () => false);
  target.textContent = (await copying) || document.execCommand("copy") ? "Copied" : "Selected";
  setTimeout(() => (target.textContent = "Copy"), 2000);
});

async function find({ number }) {
  const text = await fetched(`${byId("closeups").dataset.source}&number=${number}`);
  return text === null ? { note: "This page has lost its server." } : decoded(JSON.parse(text));
}

// By its depth, since a new layer may come before it.
function showLayer(index) {
  depth = layers.depths[index] ?? depth;
  return refresh();
}

if (slider) {
  slider.addEventListener("input", () => {
    moment = slider.value === slider.max ? null : Number(slider.value);
    refresh();
  });
  closeup = new Closeup({ find, showLayer });
}

(async function keepCurrent() {
  if (!document.hidden) await refresh();
  setTimeout(keepCurrent, 700);
})();
