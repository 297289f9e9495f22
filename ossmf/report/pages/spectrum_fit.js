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
  // The chosen spectrum has this number, even while it is not yet on show. It lies at this point of the maps or traces.
  #number = null;
  #point = null;
  // Each of the reader's choices takes the next number, so that the answer to an earlier one can be dropped.
  #latestChoice = 0;
  // A refresh that is asked for while an answer is awaited takes place after it.
  #isAwaitingAnswer = false;
  #isRefreshDue = false;

  // `findSpectrum({number, point, step})` returns {spectra, row}, {note} or both. If layers can be added, it also
  // returns the `depths` that its layer's index refers to. `showLayer(index, depths)` refills the maps.
  constructor({ findSpectrum, showLayer }) {
    Object.assign(this, { findSpectrum, showLayer });
    onClick((point) => this.showSpectrumAt(point));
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
    if (isNaN(number)) this.close("No spectrum is drawn at this point.");
    else this.show({ number, point });
    this.#point = point;
  }

  // Show another layer, and its spectrum at the chosen point.
  async chooseLayer(index) {
    const choice = ++this.#latestChoice;
    this.#isAwaitingAnswer = true;
    await this.showLayer(index);
    if (choice !== this.#latestChoice) return;
    if (this.#point) this.showSpectrumAt(this.#point);
    else this.close();
  }

  step(step) {
    return this.show({ number: Math.max((this.#number ?? 0) + step, 0), step });
  }

  show(query) {
    this.#latestChoice++;
    this.#number = query.number;
    return this.#load(query, { isRefresh: false });
  }

  // Fetch the fit again, since it changes with the components. A spectrum that could not be shown is tried again too.
  refresh() {
    if (this.#number === null) return;
    if (this.#isAwaitingAnswer) this.#isRefreshDue = true;
    else this.#load({ number: this.#number }, { isRefresh: true });
  }

  // Forget the chosen spectrum. The panel stays open only if there is a note to show.
  close(note) {
    this.#latestChoice++;
    this.#number = this.#point = null;
    byId("fit-panel-number").value = "";
    this.#render({ note });
  }

  async #load(query, { isRefresh }) {
    const choice = this.#latestChoice;
    this.#isAwaitingAnswer = true;
    this.#isRefreshDue = false;
    const answer = await this.findSpectrum(query);
    if (choice !== this.#latestChoice) return;
    this.#isAwaitingAnswer = false;
    const isAlreadyOnShow = isRefresh && !byId("fit-panel-body").hidden;
    if (!isAlreadyOnShow) this.#present(answer);
    else if (answer.spectra) this.#render(answer);
    if (this.#isRefreshDue) this.refresh();
  }

  // Show an answer, and make the number, the point and the layer those of its spectrum.
  #present(answer) {
    if (answer.spectra) {
      const [x, y, layer] = rowOf(answer.spectra.places, answer.row);
      this.#number = answer.spectra.numbers[answer.row];
      this.#point = isNaN(x) ? null : { x, y };
      if (layerControl.slider && Number.isFinite(layer)) this.showLayer(layer, answer.depths);
    }
    // The reader may be typing another number while a note is renewed.
    const field = byId("fit-panel-number");
    if (answer.spectra || document.activeElement !== field) field.value = this.#number;
    this.#render(answer);
  }

  #render({ spectra, row, note }) {
    byId("fit-panel").hidden = !spectra && !note;
    byId("fit-panel-body").hidden = !spectra;
    byId("fit-panel-note").hidden = !note;
    byId("fit-panel-note").textContent = note ?? "";
    // The URL keeps the choice through a reload.
    const hash = spectra ? `#spectrum=${this.#number}` : "";
    if (hash !== location.hash) history.replaceState(null, "", location.pathname + location.search + hash);
    const [x, y] = spectra ? rowOf(spectra.places, row) : [NaN, NaN];
    dataSource("marker").data = isNaN(x) ? { x: [], y: [] } : { x: [x], y: [y] };
    if (!spectra) return;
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
