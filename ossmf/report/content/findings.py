"""Everything that the figures show about one run, in bounded memory."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.comparison import angles, best_order
from ossmf.core.unmixing.result import Result

from .abundance_sample import AbundanceSample
from .map_layout import Places

FAINT, FAINT_SHARE = 0.2, 0.03  # amounts are shown once this share of the spectra is this faint beside the bright ones
QUARTER_SLACK = 0.05  # of the run


class Moment(NamedTuple):
    n_seen: int
    components: Array


class Match(NamedTuple):
    """The known spectrum closest to a component."""

    name: str
    angle: float
    spectrum: Array  # on the component's axis and scale; NaN where it is not known


@dataclass
class Findings:
    result: Result
    history: list[Moment]  # oldest first, ending with these components
    spots: AbundanceSample
    axis: Array | None = None
    axis_unit: str | None = None
    coord_names: tuple[str, ...] = ()
    matches: list[Match] = field(default_factory=list)

    @property
    def components(self) -> Array:
        return self.result.components

    @property
    def assumptions(self) -> dict[str, bool]:
        return dict(self.result.summary.assumptions)

    @property
    def names(self) -> list[str]:
        """For each component: the name of the known spectrum that it was held to, or else empty."""
        given = self.result.summary.names
        return [given[i] if i < len(given) else "" for i in range(len(self.components))]

    @cached_property
    def places(self) -> Places:
        return Places(self.spots, self.coord_names)

    @cached_property
    def shows_amounts(self) -> bool:
        """In place of abundances, where parts of the run are empty or nearly so: shares of nothing mean nothing."""
        totals = self.spots.amounts.sum(axis=1)
        totals = totals[np.isfinite(totals)]
        if not (self.assumptions["normalize"] and len(totals)):
            return False
        return bool(np.mean(totals <= FAINT * np.quantile(totals, 0.97)) >= FAINT_SHARE)

    def backgrounds(self, count: int) -> tuple[Array, Array]:
        """So many spectra as measured, from a low background to a high one, and those backgrounds. NaN if none."""
        examples = self.spots.examples
        if not len(examples):
            nothing = np.full((count, examples.shape[1]), np.nan)
            return nothing, nothing
        backgrounds = self.result.background(examples)
        ranks = np.linspace(0, len(examples) - 1, count).round().astype(int)
        chosen = np.argsort(backgrounds.mean(axis=1))[ranks]
        return examples[chosen], backgrounds[chosen]

    def movement(self) -> tuple[Array, Array]:
        """At each moment, the count of spectra and each component's angle to what it is now; NaN before it."""
        found = np.full((len(self.history), len(self.components)), np.nan)
        for row, (_, then) in zip(found, self.history, strict=True):
            between = angles(self.components, then)
            if len(then) >= len(self.components):
                row[:] = between[np.arange(len(row)), best_order(self.components, then)[: len(row)]]
            else:
                now = best_order(then, self.components)[: len(then)]
                row[now] = between[now, np.arange(len(then))]
        return np.array([moment.n_seen for moment in self.history]), found

    def recent_movement(self) -> float | None:
        """The largest angle, in degrees, between a component and what it was three quarters through the run.

        None if the history has no such moment, or not every component had been found by then.
        """
        counts, turned = self.movement()
        apart = np.abs(counts / counts[-1] - 0.75)
        then = turned[apart.argmin()]
        return float(then.max()) if apart.min() <= QUARTER_SLACK and np.isfinite(then).all() else None
