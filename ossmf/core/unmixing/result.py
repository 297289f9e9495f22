"""What a model has found, without the state that it needs to go on."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.screening.faults import FIRST_REJECTED, Fault
from ossmf.core.summary import Summary

from .intake import Cleaned, Intake
from .mixture import Mixture

_UNREADABLE = (Fault.NOT_FINITE, Fault.NO_DATA)
_STATUS = ["ok", *(f"{'rejected' if f >= FIRST_REJECTED else 'repaired'}: {f.name.lower()}" for f in list(Fault)[1:])]


class Unmixed(NamedTuple):
    abundances: Array  # (n, K); NaN for an empty spectrum
    amounts: Array  # (n, K), with no sum to one
    unconstrained: Array  # (n, K): summing to one, but negative outside the simplex
    residual: Array  # (n,): the root mean square of what the components and the background leave out
    faults: Array  # (n,)
    empty: Array  # (n,): there is nothing in it, which is no fault where brightness varies

    @property
    def status(self) -> list[str]:
        return list(np.where(self.empty, "empty", np.take(_STATUS, self.faults)).tolist())


@dataclass(frozen=True)
class Result:
    summary: Summary
    intake: Intake
    relevant: Array  # (m, K): the relevant spectra's unconstrained abundances

    @property
    def components(self) -> Array:
        return self.summary.components

    @cached_property
    def mixture(self) -> Mixture:
        return Mixture.of(
            self.components,
            assumptions=self.summary.assumptions,
            degree=self.summary.baseline_degree,
            divided_by_sum=self.intake.brightness.normalize,
            variances=self.summary.band_variances,
        )

    def transform(self, spectra: Array) -> Array:
        cleaned = self.intake.clean(spectra, remember=False)
        found = self.mixture.abundances(cleaned.spectra)
        found[np.isin(cleaned.faults, _UNREADABLE)] = np.nan
        return found

    def amounts(self, spectra: Array) -> Array:
        cleaned = self.intake.clean(spectra, remember=False)
        found = self._amounts(cleaned)
        found[np.isin(cleaned.faults, _UNREADABLE)] = np.nan
        return found

    def background(self, spectra: Array) -> Array:
        """(n, bands): what is taken out of each spectrum, in the data's units. NaN for one that is rejected."""
        cleaned = self.intake.clean(spectra, remember=False)
        usable = np.where(cleaned.usable[:, None], cleaned.spectra, 0)
        found = self.mixture.background(usable) * cleaned.scales[:, None]
        found[~cleaned.usable] = np.where(self._is_empty(cleaned), 0, np.nan)[~cleaned.usable, None]
        return np.asarray(found)

    def unmix(self, spectra: Array) -> Unmixed:
        """A rejected spectrum's numbers are NaN."""
        cleaned, mixture = self.intake.clean(spectra, remember=False), self.mixture
        usable = np.where(cleaned.usable[:, None], cleaned.spectra, 0)
        abundances, amounts, free = mixture.abundances(usable), self._amounts(cleaned), mixture.unconstrained(usable)
        left = mixture.residual(usable)
        residual = np.sqrt(np.einsum("ij,ij->i", left, left) / left.shape[1])
        empty = self._is_empty(cleaned) | (cleaned.usable & ~amounts.any(axis=1) & mixture.preprocessing.cone)
        for numbers in abundances, free, residual:
            numbers[~cleaned.usable | empty] = np.nan
        amounts[~cleaned.usable & ~empty] = np.nan
        faults = np.where(empty, Fault.NONE, cleaned.faults)
        return Unmixed(abundances, amounts=amounts, unconstrained=free, residual=residual, faults=faults, empty=empty)

    def _amounts(self, cleaned: Cleaned) -> Array:
        dark = cleaned.faults == Fault.DARK
        found = self.mixture.amounts(np.where(dark[:, None], 0, cleaned.spectra))
        return np.asarray(found * np.where(dark, 0, cleaned.scales)[:, None])

    def _is_empty(self, cleaned: Cleaned) -> Array:
        dark_is_empty = self.summary.assumptions["normalize"] and not self.intake.brightness.normalize
        return np.asarray((cleaned.faults == Fault.DARK) & dark_is_empty)
