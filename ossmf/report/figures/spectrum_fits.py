"""Single spectra with their fits, in the form that closeup.js shows."""

from typing import Any, NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.screening.faults import missing
from ossmf.core.unmixing.result import Result
from ossmf.report.content.abundance_sample import COORDS, padded
from ossmf.report.content.findings import Findings
from ossmf.report.content.map_layout import milliseconds_in
from ossmf.wire.messages import Logged

GAP = 2**16 - 1  # the code of a missing value; the others count steps up from a spectrum's lowest residual


class Fit(NamedTuple):
    """Of some spectra, in the data's units: a few numbers for each, in place of a value for each band."""

    weights: Array  # (n, shapes); NaN for a rejected spectrum
    shapes: Array  # (shapes, bands): the components, and then those of a background

    @classmethod
    def of(cls, result: Result, spectra: Array) -> "Fit":
        mixture = result.mixture
        cleaned = result.intake.clean(spectra, remember=False)
        usable = np.where(cleaned.usable[:, None], cleaned.spectra, 0)
        mixes = mixture.amounts(usable) if mixture.preprocessing.cone else mixture.abundances(usable)
        smooth = mixture.preprocessing.backgrounds(np.ones(spectra.shape[1]))  # orthonormal
        weights = np.c_[mixes, mixture.background(usable) @ smooth.T]
        scales = np.where(cleaned.usable, cleaned.scales, np.nan)
        return cls(weights=weights * scales[:, None], shapes=np.r_[result.components, smooth])

    @property
    def curves(self) -> Array:
        return np.asarray(self.weights @ self.shapes)


def with_gaps(spectra: Array) -> Array:
    """NaN wherever there is no value to draw."""
    values = spectra.astype(float)
    return np.where(missing(values), np.nan, values)


def closeups(findings: Findings, numbers: Array, block: Logged) -> dict[str, Any]:
    """The spectra are given as their residuals, so that rounding stays far below the noise."""
    unmixed, fit = findings.result.unmix(block.spectra), Fit.of(findings.result, block.spectra)
    coords = padded(block.coords, count=len(numbers), width=len(findings.coord_names))
    places = findings.places.locate(numbers, padded(block.coords, count=len(numbers), width=COORDS))
    return {
        "numbers": numbers,
        "labels": block.labels,
        "coords": coords,
        "coord_names": list(findings.coord_names),
        "time_units": [_time_unit(column) for column in coords.T],
        "places": places,
        "statuses": unmixed.status,
        "abundances": unmixed.abundances.astype(np.float32),
        "amounts": unmixed.amounts if findings.assumptions["normalize"] else None,
        "rms": unmixed.residual,
        "weights": fit.weights,
        "shapes": fit.shapes,
        **_rounded(with_gaps(block.spectra) - np.nan_to_num(fit.curves)),
    }


def _time_unit(values: Array) -> float | None:
    known = np.sort(values[np.isfinite(values)])
    return milliseconds_in(float(known[len(known) // 2])) if len(known) else None


def _rounded(residuals: Array) -> dict[str, Array]:
    lows, highs = np.fmin.reduce(residuals, axis=1), np.fmax.reduce(residuals, axis=1)
    steps = np.where(highs > lows, (highs - lows) / (GAP - 1), 1)
    codes = np.nan_to_num(((residuals - lows[:, None]) / steps[:, None]).round(), nan=GAP)
    return {"residuals": codes.astype(np.uint16), "lows": lows, "steps": steps}
