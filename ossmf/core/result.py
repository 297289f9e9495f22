"""What a model has found, without the state that it needs to go on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .abundances import abundances
from .arrays import Array
from .intake import Cleaned, Intake
from .model import Model
from .screening.faults import Fault
from .summary import summarise


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any]  # the fields of an update
    intake: Intake

    @classmethod
    def of(cls, model: Model) -> "Result":
        return cls(summarise(model), model.intake)

    @property
    def components(self) -> Array:
        return np.asarray(self.summary["components"])

    def unmix(self, spectra: Array) -> tuple[Array, Cleaned]:
        """The abundances of these spectra, and the spectra as the model sees them."""
        cleaned = self.intake.clean(spectra, remember=False)
        found = abundances(cleaned.spectra, self.components)
        found[np.isin(cleaned.faults, [Fault.NOT_FINITE, Fault.NO_DATA])] = np.nan
        return found, cleaned
