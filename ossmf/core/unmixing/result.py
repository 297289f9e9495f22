"""What a model has found, without the state that it needs in order to go on learning."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.screening.faults import FIRST_REJECTED, Fault
from ossmf.core.summary import Summary

from .mixture import Mixture
from .spectrum_cleaner import CleanedSpectra, SpectrumCleaner

_UNREADABLE = (Fault.NOT_FINITE, Fault.NO_DATA)
_STATUS_BY_FAULT = [
    "ok",
    *(f"{'rejected' if fault >= FIRST_REJECTED else 'repaired'}: {fault.name.lower()}" for fault in list(Fault)[1:]),
]


class UnmixedSpectra(NamedTuple):
    """Everything that unmixing says about n spectra.

    Attributes
    ----------
    abundances
        These are (n, K). They are NaN for an empty spectrum.
    amounts
        These are (n, K), and need not sum to one.
    unconstrained
        These (n, K) abundances sum to one, but are negative outside the simplex.
    residual
        These (n,) values are the root mean square of what the components and the background leave out.
    faults
        These (n,) numbers give each spectrum's `Fault`.
    empty
        This (n,) mask marks the spectra with nothing in them, which is no fault where brightness varies.
    """

    abundances: Array
    amounts: Array
    unconstrained: Array
    residual: Array
    faults: Array
    empty: Array

    @property
    def status(self) -> list[str]:
        return list(np.where(self.empty, "empty", np.take(_STATUS_BY_FAULT, self.faults)).tolist())


@dataclass(frozen=True)
class Result:
    """A model's summary, with all that is needed to unmix spectra as that model would."""

    summary: Summary
    cleaner: SpectrumCleaner
    relevant: Array  # These are the (m, K) unconstrained abundances of the relevant spectra.

    @property
    def components(self) -> Array:
        return self.summary.components

    @cached_property
    def mixture(self) -> Mixture:
        return Mixture.of(
            self.components,
            assumptions=self.summary.assumptions,
            degree=self.summary.baseline_degree,
            divided_by_sum=self.cleaner.sum_normalization.divided_by_sum,
            variances=self.summary.band_variances,
        )

    def transform(self, spectra: Array) -> Array:
        """Return the (n, K) abundances. They are NaN for a spectrum that is not finite or holds no data."""
        cleaned = self.cleaner.clean(spectra, remember=False)
        abundances = self.mixture.abundances(cleaned.spectra)
        abundances[np.isin(cleaned.faults, _UNREADABLE)] = np.nan
        return abundances

    def amounts(self, spectra: Array) -> Array:
        """Return the (n, K) amounts. They are NaN for a spectrum that is not finite or holds no data."""
        cleaned = self.cleaner.clean(spectra, remember=False)
        amounts = self._amounts(cleaned)
        amounts[np.isin(cleaned.faults, _UNREADABLE)] = np.nan
        return amounts

    def background(self, spectra: Array) -> Array:
        """Return the (n, bands) backgrounds, in the data's units. They are NaN for a spectrum that is rejected."""
        cleaned = self.cleaner.clean(spectra, remember=False)
        usable = np.where(cleaned.usable[:, None], cleaned.spectra, 0)
        backgrounds = self.mixture.background(usable) * cleaned.scales[:, None]
        backgrounds[~cleaned.usable] = np.where(self._is_empty(cleaned), 0, np.nan)[~cleaned.usable, None]
        return np.asarray(backgrounds)

    def unmix(self, spectra: Array) -> UnmixedSpectra:
        """Return all that can be said about each spectrum. The numbers of a rejected one are NaN."""
        cleaned = self.cleaner.clean(spectra, remember=False)
        mixture = self.mixture
        usable = np.where(cleaned.usable[:, None], cleaned.spectra, 0)
        abundances = mixture.abundances(usable)
        amounts = self._amounts(cleaned)
        unconstrained = mixture.unconstrained(usable)
        residuals = mixture.residual(usable)
        residual = np.sqrt(np.einsum("ij,ij->i", residuals, residuals) / residuals.shape[1])
        empty = self._is_empty(cleaned) | (cleaned.usable & ~amounts.any(axis=1) & mixture.preprocessing.normalize)
        for numbers in abundances, unconstrained, residual:
            numbers[~cleaned.usable | empty] = np.nan
        amounts[~cleaned.usable & ~empty] = np.nan
        faults = np.where(empty, Fault.NONE, cleaned.faults)
        return UnmixedSpectra(
            abundances, amounts=amounts, unconstrained=unconstrained, residual=residual, faults=faults, empty=empty
        )

    def _amounts(self, cleaned: CleanedSpectra) -> Array:
        is_dark = cleaned.faults == Fault.DARK
        amounts = self.mixture.amounts(np.where(is_dark[:, None], 0, cleaned.spectra))
        return np.asarray(amounts * np.where(is_dark, 0, cleaned.scales)[:, None])

    def _is_empty(self, cleaned: CleanedSpectra) -> Array:
        dark_is_empty = self.summary.assumptions["normalize"] and not self.cleaner.sum_normalization.divided_by_sum
        return np.asarray((cleaned.faults == Fault.DARK) & dark_is_empty)
