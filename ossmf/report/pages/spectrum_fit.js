// The panel that shows one spectrum, its fit and the residual. Users' text goes in only as textContent.
"use strict";

const GAP = 65535; // as in closeups.py

// Not by subarray, which Bokeh's arrays get wrong.
const rowOf = (table, row) => Array.from({ length: table.shape[1] }, (_, i) => table[row * table.shape[1] + i]);

function curvesOf(spectra, row) {
  const [weights, k] = [rowOf(spectra.weights, row), spectra.abundances.shape[1]];
  const codes = rowOf(spectra.residuals, row);
  const sum = (from, band) =>
    weights.reduce((total, weight, i) => total + (i < from ? 0 : weight * spectra.shapes[i * codes.length + band]), 0);
  const fit = codes.map((_, band) => sum(0, band));
  const left = codes.map((code) => (code === GAP ? NaN : spectra.lows[row] + code * spectra.steps[row]));
  return {
    x: source("components").data.x,
    measured: left.map((value, band) => value + (fit[band] || 0)), // a rejected spectrum has no fit
    fit,
    background: codes.map((_, band) => (weights.length > k ? sum(k, band) : NaN)),
    residual: left.map((value, band) => (isNaN(fit[band]) ? NaN : value)),
  };
}

function factsOf(spectra, row) {
  const coords = rowOf(spectra.coords, row).map((value, i) => [
    spectra.coord_names[i],
    spectra.time_units[i] ? asTime(value * spectra.time_units[i]) : rounded(value, 9),
  ]);
  const label = spectra.labels?.[row] ? [["label", spectra.labels[row]]] : [];
  return [...label, ...coords, ["status", spectra.statuses[row]], ["residual", rounded(spectra.rms[row], 3)]];
}

function tableRow([name, value]) {
  const row = document.createElement("tr");
  row.appendChild(document.createElement("th")).textContent = name;
  row.appendChild(document.createElement("td")).textContent = value;
  return row;
}

class Closeup {
  #number = null; // of the spectrum on show
  #point = null; // where that lies
  #asked = 0;

  // `find({number, point, step})` gives {spectra, row}, a note, or both. `showLayer(index)` refills the maps.
  constructor({ find, showLayer }) {
    Object.assign(this, { find, showLayer });
    addEventListener("pick", (event) => this.pick(event.detail));
    addEventListener("keydown", (event) => event.key === "Escape" && this.close());
    byId("closeup-close").addEventListener("click", () => this.close());
    byId("closeup-previous").addEventListener("click", () => this.step(-1));
    byId("closeup-next").addEventListener("click", () => this.step(1));
    byId("closeup-number").addEventListener("change", ({ target }) => {
      if (target.value && target.validity.valid) this.show({ number: target.valueAsNumber });
    });
    byId("by-number").addEventListener("click", async () => {
      await this.show({ number: this.#number ?? 0 });
      byId("closeup-number").select();
    });
    layers.slider?.addEventListener("input", async () => {
      await showLayer(layers.slider.valueAsNumber);
      if (this.#point) this.pick(this.#point);
    });
  }

  // Once the figures are drawn.
  followAddress() {
    const linked = location.hash.match(/^#spectrum=(\d+)$/);
    if (linked) this.show({ number: Number(linked[1]) });
  }

  pick(point) {
    const number = numberAt(point);
    if (!isNaN(number)) return this.show({ number, point });
    this.#asked++;
    this.#present({ note: "No spectrum is drawn at this point." });
    this.#point = point;
  }

  step(step) {
    const from = this.#number ?? (byId("closeup-number").valueAsNumber || 0);
    return this.show({ number: Math.max(from + step, 0), step });
  }

  async show(wanted) {
    const asked = ++this.#asked;
    this.#number = null; // so that no refresh overtakes this
    const found = await this.find(wanted);
    if (asked !== this.#asked) return;
    this.#present(found);
    byId("closeup-number").value = this.#number ?? wanted.number;
    const layer = found.spectra && rowOf(found.spectra.places, found.row)[2];
    if (layers.slider && Number.isFinite(layer)) this.showLayer(layer);
  }

  // The components have changed, and the fit with them.
  async refresh() {
    if (this.#number === null) return;
    const asked = this.#asked;
    const found = await this.find({ number: this.#number });
    if (asked === this.#asked && found.spectra) this.#present(found);
  }

  close() {
    this.#asked++;
    this.#present({});
  }

  #present({ spectra, row, note }) {
    byId("closeup").hidden = !spectra && !note;
    byId("closeup-body").hidden = !spectra;
    byId("closeup-note").hidden = !note;
    byId("closeup-note").textContent = note ?? "";
    const [x, y] = spectra ? rowOf(spectra.places, row) : [NaN, NaN];
    const number = spectra ? spectra.numbers[row] : null;
    // The address keeps the choice through a reload.
    const address = spectra ? `#spectrum=${number}` : location.pathname + location.search;
    if (number !== this.#number || !spectra) history.replaceState(null, "", address);
    this.#number = number;
    this.#point = isNaN(x) ? null : { x, y };
    source("marker").data = this.#point ? { x: [x], y: [y] } : { x: [], y: [] };
    if (!spectra) {
      byId("closeup-number").value = "";
      return;
    }
    source("closeup").data = curvesOf(spectra, row);
    byId("closeup-about").replaceChildren(...factsOf(spectra, row).map(tableRow));
    const [abundances, amounts] = [rowOf(spectra.abundances, row), spectra.amounts && rowOf(spectra.amounts, row)];
    document.querySelectorAll("#closeup .abundance").forEach((cell, i) => {
      const share = isNaN(abundances[i]) ? "–" : abundances[i].toFixed(3);
      cell.textContent = amounts ? `${share} (amount ${rounded(amounts[i], 3)})` : share;
    });
  }
}
