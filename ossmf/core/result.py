"""What a model has found, without the state that it needs to go on."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .abundances import abundances, unconstrained
from .arrays import Array
from .intake import Intake
from .model import Model
from .screening.faults import Fault
from .summary import relevant_abundances, summarise


class Unmixed(NamedTuple):
    abundances: Array  # (n, K)
    unconstrained: Array  # (n, K): summing to one, but negative outside the simplex
    residual: Array  # (n,): the root mean square of what the abundances leave out
    faults: Array  # (n,)


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any]  # the fields of an update
    intake: Intake
    relevant: Array  # (m, K): the relevant spectra's unconstrained abundances

    @classmethod
    def of(cls, model: Model) -> "Result":
        return cls(summarise(model), model.intake, relevant_abundances(model))

    @property
    def components(self) -> Array:
        return np.asarray(self.summary["components"])

    def transform(self, spectra: Array) -> Array:
        cleaned = self.intake.clean(spectra, remember=False)
        found = abundances(cleaned.spectra, self.components)
        found[np.isin(cleaned.faults, [Fault.NOT_FINITE, Fault.NO_DATA])] = np.nan
        return found

    def unmix(self, spectra: Array) -> Unmixed:
        """A rejected spectrum's numbers are NaN."""
        cleaned = self.intake.clean(spectra, remember=False)
        usable = np.where(cleaned.usable[:, None], cleaned.spectra, 0)
        found = abundances(usable, self.components)
        left = usable - found @ self.components
        residual = np.sqrt(np.einsum("ij,ij->i", left, left) / left.shape[1])
        free = unconstrained(usable, self.components)
        for numbers in found, free, residual:
            numbers[~cleaned.usable] = np.nan
        return Unmixed(found, free, residual, cleaned.faults)
