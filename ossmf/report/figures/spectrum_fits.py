"""Prepare single spectra with their fits, in the form that spectrum_fit.js shows."""

from typing import Any, NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.screening.faults import find_missing
from ossmf.core.unmixing.result import Result
from ossmf.report.content.abundance_sample import N_DRAWN_COORDS, pad_coords
from ossmf.report.content.map_layout import time_unit_in_ms
from ossmf.report.content.report_content import ReportContent
from ossmf.wire.messages import Logged

# This code stands for a missing value. Any other code counts steps up from the spectrum's lowest residual.
MISSING_CODE = 2**16 - 1


class SpectrumFits(NamedTuple):
    """The fits of n spectra in the data's units, as a few weights for each in place of a value for each band.

    Attributes
    ----------
    weights
        The shape is (n, m). The row of a rejected spectrum is NaN.
    basis
        The shape is (m, bands). The components come first, and then the curves that make up a background.
    """

    weights: Array
    basis: Array

    @classmethod
    def from_result(cls, result: Result, spectra: Array) -> "SpectrumFits":
        mixture = result.mixture
        cleaned = result.cleaner.clean(spectra, remember=False)
        usable = np.where(cleaned.usable[:, None], cleaned.spectra, 0)
        component_weights = mixture.amounts(usable) if mixture.preprocessing.normalize else mixture.abundances(usable)
        # These curves are orthonormal, so a product with them gives a background's weights.
        background_basis = mixture.preprocessing.backgrounds(np.ones(spectra.shape[1]))
        weights = np.c_[component_weights, mixture.background(usable) @ background_basis.T]
        scales = np.where(cleaned.usable, cleaned.scales, np.nan)
        return cls(weights=weights * scales[:, None], basis=np.r_[result.components, background_basis])

    @property
    def curves(self) -> Array:
        """These are the fitted spectra, with the shape (n, bands)."""
        return np.asarray(self.weights @ self.basis)


def missing_to_nan(spectra: Array) -> Array:
    """Return the spectra as floats, with NaN wherever there is no value to draw."""
    values = spectra.astype(float)
    return np.where(find_missing(values), np.nan, values)


def fit_panel_data(content: ReportContent, positions: Array, block: Logged) -> dict[str, Any]:
    """Return all that the panel shows about the block's spectra, which are at these positions in the run.

    A spectrum is given as its fit and its residual, so that the error of rounding stays far below the noise.
    The live page serves these keys as JSON, so they are fixed.
    """
    unmixed = content.result.unmix(block.spectra)
    fits = SpectrumFits.from_result(content.result, block.spectra)
    coords = pad_coords(block.coords, count=len(positions), width=len(content.coord_names))
    points = content.map_layout.locate(positions, pad_coords(block.coords, count=len(positions), width=N_DRAWN_COORDS))
    return {
        "numbers": positions,
        "labels": block.labels,
        "coords": coords,
        "coord_names": list(content.coord_names),
        "time_units": [_median_time_unit(column) for column in coords.T],
        "places": points,
        "statuses": unmixed.status,
        "abundances": unmixed.abundances.astype(np.float32),
        "amounts": unmixed.amounts if content.assumptions["normalize"] else None,
        "rms": unmixed.residual,
        "weights": fits.weights,
        "shapes": fits.basis,
        **_quantize(missing_to_nan(block.spectra) - np.nan_to_num(fits.curves)),
    }


def _median_time_unit(values: Array) -> float | None:
    """Return the coordinate's unit in milliseconds if its median looks like a Unix time, and otherwise None."""
    ordered = np.sort(values[np.isfinite(values)])
    return time_unit_in_ms(float(ordered[len(ordered) // 2])) if len(ordered) else None


def _quantize(residuals: Array) -> dict[str, Array]:
    """Round each spectrum's residual to 16-bit codes, which stand for low + code * step."""
    lows, highs = np.fmin.reduce(residuals, axis=1), np.fmax.reduce(residuals, axis=1)
    steps = np.where(highs > lows, (highs - lows) / (MISSING_CODE - 1), 1)
    codes = np.nan_to_num(((residuals - lows[:, None]) / steps[:, None]).round(), nan=MISSING_CODE)
    return {"residuals": codes.astype(np.uint16), "lows": lows, "steps": steps}
