"""What an estimator gives, and what refinement makes of the one that it chooses."""

from dataclasses import dataclass, field, replace
from typing import Literal

from ..arrays import Array
from ..conditioning.treatment import Treatment

Cause = Literal["", "noise", "few", "variation", "background", "facets", "blob", "curve"]  # of too great an uncertainty


@dataclass(frozen=True)
class Estimate:
    regime: str  # the estimator's name, as users see it
    vertices: Array  # (K, K), as points
    doubt: float
    beyond: Array | None = None  # their scores on the spare directions
    measured: bool = False  # they are spectra, or averages of some, and not where facets meet
    by_density: bool = False  # facets may lie beyond the spectra
    openness: Array | None = (
        None  # (K,): how ambiguous each is, where the estimator knows better than the facets show ...
    )
    cause: Cause = "facets"  # ... and why


@dataclass(frozen=True)
class Refined:
    components: Array  # (K, bands)
    regime: str  # the estimator's name, as users see it
    treatment: Treatment = field(default_factory=Treatment)
    uncertainty: Array | None = None  # (K,) degrees
    causes: tuple[Cause, ...] = ()  # for each component

    def in_order(self, order: Array) -> "Refined":
        return replace(
            self,
            components=self.components[order],
            uncertainty=None if self.uncertainty is None else self.uncertainty[order],
            causes=tuple(self.causes[i] for i in order) if self.causes else (),
        )
