"""Spectra as mixtures of known components, under a treatment."""

from collections.abc import Mapping

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.preprocessing.steps import Preprocessing, evening_weights
from ossmf.core.screening.faults import MOST_MISSING, missing

from . import abundances as solve

FILLING_ROUNDS = 8


class Mixture:
    def __init__(self, components: Array, preprocessing: Preprocessing, variances: Array) -> None:
        """`variances` are those of the bands' noise, if it is that of counting."""
        self.components, self.preprocessing = components, preprocessing
        self._weights = evening_weights(variances) if preprocessing.counts else np.ones(components.shape[1])
        self._backgrounds = preprocessing.backgrounds(self._weights)
        # Least squares on these is blind to any background in the spectra, which need only their weights.
        weighted = components * self._weights
        self._flattened = weighted - weighted @ self._backgrounds.T @ self._backgrounds

    @classmethod
    def of(
        cls,
        components: Array,
        *,
        assumptions: Mapping[str, bool],
        degree: int,
        divided_by_sum: bool,
        variances: Array | None,
    ) -> "Mixture":
        """From the fields of an update."""
        # Spectra that were divided by their sums are closed mixtures again, unless a background was in those.
        cone = bool(assumptions.get("normalize") and (assumptions.get("baseline") or not divided_by_sum))
        preprocessing = Preprocessing(cone=cone, degree=degree, counts=variances is not None)
        return cls(components, preprocessing, np.ones(components.shape[1]) if variances is None else variances)

    def of_unscreened(self, spectra: Array, *, divide_by_sum: bool) -> Array:
        """Abundances of spectra that may have gaps, which are filled from the fit."""
        gaps, bands = missing(spectra.astype(float)), np.arange(spectra.shape[1])
        hopeless = gaps.mean(axis=1) > MOST_MISSING
        gaps[hopeless] = False
        filled, gapped = np.where(hopeless[:, None], 1.0, spectra.astype(float)), np.flatnonzero(gaps.any(axis=1))
        for row in gapped:
            filled[row] = np.interp(bands, bands[~gaps[row]], filled[row, ~gaps[row]])
        for _ in range(FILLING_ROUNDS if len(gapped) else 1):
            sums = filled.sum(axis=1, keepdims=True) if divide_by_sum else np.ones((len(filled), 1))
            hopeless |= ~(sums[:, 0] > 0)
            filled /= np.where(sums > 0, sums, 1)
            filled[gapped] -= gaps[gapped] * self.residual(filled[gapped])
        return np.where(hopeless[:, None], np.nan, self.abundances(filled))

    def amounts(self, spectra: Array) -> Array:
        return solve.amounts(self._weighted(spectra), self._flattened)

    def abundances(self, spectra: Array) -> Array:
        """Non-negative and summing to one. A spectrum with nothing in it gets even shares."""
        if not self.preprocessing.cone:
            return solve.abundances(self._weighted(spectra), self._flattened)
        amounts = self.amounts(spectra)
        amounts[~amounts.any(axis=1)] = 1
        return np.asarray(amounts / amounts.sum(axis=1, keepdims=True))

    def unconstrained(self, spectra: Array) -> Array:
        """Summing to one, but negative outside the simplex."""
        if not self.preprocessing.cone:
            return solve.unconstrained(self._weighted(spectra), self._flattened)
        amounts = self._weighted(spectra) @ np.linalg.pinv(self._flattened, 1e-9)
        sums = amounts.sum(axis=1, keepdims=True)
        return np.asarray(amounts / np.where(sums > 0, sums, np.nan))

    def background(self, spectra: Array) -> Array:
        return self._smooth_part(self._beyond_components(spectra))

    def residual(self, spectra: Array) -> Array:
        left = self._beyond_components(spectra)
        return np.asarray(left - self._smooth_part(left)) if self.preprocessing.has_baseline else left

    def _beyond_components(self, spectra: Array) -> Array:
        mixes = self.amounts(spectra) if self.preprocessing.cone else self.abundances(spectra)
        return np.asarray(spectra - mixes @ self.components)

    def _smooth_part(self, spectra: Array) -> Array:
        return np.asarray(self._weighted(spectra) @ self._backgrounds.T @ self._backgrounds / self._weights)

    def _weighted(self, spectra: Array) -> Array:
        return spectra * self._weights if self.preprocessing.counts else spectra
