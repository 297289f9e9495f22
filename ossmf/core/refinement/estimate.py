"""What an estimator gives, and what refinement makes of the one that it chooses."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.comparison import best_order
from ossmf.core.preprocessing.steps import Preprocessing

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
    pinned: int = 0  # so many of the first vertices are known spectra

    def in_order(self, order: Array) -> "Estimate":
        beyond, openness = (None if rows is None else rows[order] for rows in (self.beyond, self.openness))
        return replace(self, vertices=self.vertices[order], beyond=beyond, openness=openness)


@dataclass(frozen=True)
class Refined:
    components: Array  # (K, bands)
    regime: str  # the estimator's name, as users see it
    preprocessing: Preprocessing = field(default_factory=Preprocessing)
    uncertainty: Array | None = None  # (K,) degrees
    causes: tuple[Cause, ...] = ()  # for each component
    misfit: Array | None = None  # (m,): each known spectrum's degrees from the data; NaN if it is absent
    by_instrument: Array | None = None  # (K,): the share of each abundance's variance that lies between instruments

    def following(self, before: Array) -> "Refined":
        """In the order that puts each component nearest its row of `before`. Known ones keep their places."""
        m = 0 if self.misfit is None else len(self.misfit)
        order = np.r_[np.arange(m), m + best_order(before[m:], self.components[m:])].astype(int)
        return replace(
            self,
            components=self.components[order],
            uncertainty=None if self.uncertainty is None else self.uncertainty[order],
            causes=tuple(self.causes[i] for i in order) if self.causes else (),
            by_instrument=None if self.by_instrument is None else self.by_instrument[order],
        )
