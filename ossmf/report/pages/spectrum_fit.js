// This script runs the panel that shows one spectrum, its fit and the residual.
// `spectra` is what fit_panel_data in spectrum_fits.py returns. Users' text enters the page only as textContent.
"use strict";

const MISSING_CODE = 65535; // This must equal MISSING_CODE in spectrum_fits.py.

// The row is copied, because `subarray` gives wrong results on Bokeh's arrays.
const rowOf = (table, row) => Array.from({ length: table.shape[1] }, (_, i) => table[row * table.shape[1] + i]);

// Rebuild a spectrum's curves from the weights of its fit and the codes of its residual.
function curvesOf(spectra, row) {
  const weights = rowOf(spectra.weights, row);
  const k = spectra.abundances.shape[1];
  const codes = rowOf(spectra.residuals, row);
  const sumFrom = (first, band) =>
    weights.reduce((total, weight, i) => total + (i < first ? 0 : weight * spectra.shapes[i * codes.length + band]), 0);
  const fit = codes.map((_, band) => sumFrom(0, band));
  const residual = codes.map((code) => (code === MISSING_CODE ? NaN : spectra.lows[row] + code * spectra.steps[row]));
  return {
    x: dataSource("components").data.x,
    measured: residual.map((value, band) => value + (fit[band] || 0)), // A rejected spectrum has no fit.
    fit,
    background: codes.map((_, band) => (weights.length > k ? sumFrom(k, band) : NaN)),
    residual: residual.map((value, band) => (isNaN(fit[band]) ? NaN : value)),
  };
}

// Return the pairs of name and value that the panel lists above the abundances.
function detailsOf(spectra, row) {
  const coords = rowOf(spectra.coords, row).map((value, i) => [
    spectra.coord_names[i],
    spectra.time_units[i] ? formatTime(value * spectra.time_units[i]) : formatNumber(value, 9),
  ]);
  const label = spectra.labels?.[row] ? [["label", spectra.labels[row]]] : [];
  return [...label, ...coords, ["status", spectra.statuses[row]], ["residual", formatNumber(spectra.rms[row], 3)]];
}

function tableRow([name, value]) {
  const row = document.createElement("tr");
  row.appendChild(document.createElement("th")).textContent = name;
  row.appendChild(document.createElement("td")).textContent = value;
  return row;
}

class SpectrumFitPanel {
  // The spectrum on show has this number, and lies at this point of the maps or traces.
  #number = null;
  #point = null;
  // Each of the reader's choices takes the next number, so that the answer to an earlier one can be dropped.
  #latestChoice = 0;
  // This promise settles once the spectrum that was last asked for is on show.
  #loading = null;

  // `findSpectrum({number, point, step})` returns {spectra, row}, {note} or both. If layers can be added, it also
  // returns the `depths` that its layer's index refers to. `showLayer(index, depths)` refills the maps.
  constructor({ findSpectrum, showLayer }) {
    Object.assign(this, { findSpectrum, showLayer });
    addEventListener("pick", (event) => this.showSpectrumAt(event.detail));
    addEventListener("keydown", (event) => event.key === "Escape" && this.close());
    byId("fit-panel-close").addEventListener("click", () => this.close());
    byId("fit-panel-previous").addEventListener("click", () => this.step(-1));
    byId("fit-panel-next").addEventListener("click", () => this.step(1));
    byId("fit-panel-number").addEventListener("change", ({ target }) => {
      if (target.value && target.validity.valid) this.show({ number: target.valueAsNumber });
    });
    byId("by-number").addEventListener("click", async () => {
      await this.show({ number: this.#number ?? 0 });
      byId("fit-panel-number").select();
    });
    layerControl.slider?.addEventListener("input", ({ target }) => this.chooseLayer(target.valueAsNumber));
  }

  // This may be called only once the figures are drawn.
  showSpectrumInUrl() {
    const match = location.hash.match(/^#spectrum=(\d+)$/);
    if (match) this.show({ number: Number(match[1]) });
  }

  showSpectrumAt(point) {
    const number = spectrumNumberAt(point);
    if (isNaN(number)) {
      this.#latestChoice++;
      this.#render({ note: "No spectrum is drawn at this point." });
    } else {
      this.show({ number, point });
    }
    this.#point = point;
  }

  // Show another layer, and its spectrum at the same point if one is chosen.
  async chooseLayer(index) {
    const choice = ++this.#latestChoice;
    await this.showLayer(index);
    if (choice === this.#latestChoice && this.#point) this.showSpectrumAt(this.#point);
  }

  step(step) {
    const from = this.#number ?? (byId("fit-panel-number").valueAsNumber || 0);
    return this.show({ number: Math.max(from + step, 0), step });
  }

  show(query) {
    this.#loading = this.#load(query);
    return this.#loading;
  }

  // Fetch the fit again, since it changes with the components.
  async refresh() {
    await this.#loading; // A fit that is still on its way may be by the earlier components.
    if (this.#number === null) return;
    const choice = this.#latestChoice;
    const answer = await this.findSpectrum({ number: this.#number });
    if (choice === this.#latestChoice && answer.spectra) this.#render(answer);
  }

  close() {
    this.#latestChoice++;
    this.#render({});
  }

  async #load(query) {
    const choice = ++this.#latestChoice;
    this.#number = null; // This keeps a refresh from overtaking the request.
    const answer = await this.findSpectrum(query);
    if (choice !== this.#latestChoice) return;
    this.#render(answer);
    byId("fit-panel-number").value = this.#number ?? query.number;
    const layer = answer.spectra && rowOf(answer.spectra.places, answer.row)[2];
    if (layerControl.slider && Number.isFinite(layer)) this.showLayer(layer, answer.depths);
  }

  #render({ spectra, row, note }) {
    byId("fit-panel").hidden = !spectra && !note;
    byId("fit-panel-body").hidden = !spectra;
    byId("fit-panel-note").hidden = !note;
    byId("fit-panel-note").textContent = note ?? "";
    const [x, y] = spectra ? rowOf(spectra.places, row) : [NaN, NaN];
    const number = spectra ? spectra.numbers[row] : null;
    // The URL keeps the choice through a reload.
    const url = spectra ? `#spectrum=${number}` : location.pathname + location.search;
    if (number !== this.#number || !spectra) history.replaceState(null, "", url);
    this.#number = number;
    this.#point = isNaN(x) ? null : { x, y };
    dataSource("marker").data = this.#point ? { x: [x], y: [y] } : { x: [], y: [] };
    if (!spectra) {
      byId("fit-panel-number").value = "";
      return;
    }
    dataSource("spectrum_fit").data = curvesOf(spectra, row);
    byId("fit-panel-details").replaceChildren(...detailsOf(spectra, row).map(tableRow));
    const abundances = rowOf(spectra.abundances, row);
    const amounts = spectra.amounts && rowOf(spectra.amounts, row);
    document.querySelectorAll("#fit-panel .abundance").forEach((cell, i) => {
      const abundance = isNaN(abundances[i]) ? "–" : abundances[i].toFixed(3);
      cell.textContent = amounts ? `${abundance} (amount ${formatNumber(amounts[i], 3)})` : abundance;
    });
  }
}
