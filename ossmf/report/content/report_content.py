"""Bring together everything that the figures show about one run."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ossmf.core.accuracy_metrics import best_order, spectral_angles
from ossmf.core.arrays import Array
from ossmf.core.unmixing.result import Result

from .abundance_sample import AbundanceSample
from .map_layout import MapLayout

# A spectrum is faint if its brightness is at most this share of that of the bright ones.
FAINT_BRIGHTNESS = 0.2
# The figures show amounts once this share of the spectra is faint.
MIN_FAINT_SHARE = 0.03
# A snapshot counts as three quarters through the run if it is within this share of the run from there.
THREE_QUARTERS_TOLERANCE = 0.05


class ComponentSnapshot(NamedTuple):
    """The (K, bands) components as they were after `n_seen` spectra."""

    n_seen: int
    components: Array


class ReferenceMatch(NamedTuple):
    """The reference spectrum that is closest to a component, and its spectral angle to it in degrees.

    `spectrum` is on the component's axis and scale. It is NaN in the bands that the reference does not cover.
    """

    name: str
    angle: float
    spectrum: Array


@dataclass
class ReportContent:
    """What the report or the live page shows about one run. Its size is bounded, however long the run is.

    Attributes
    ----------
    history
        The oldest snapshot comes first, and the last one has the components of `result`.
    matches
        There is one for each component if the user gave reference spectra, and otherwise there are none.
    """

    result: Result
    history: list[ComponentSnapshot]
    abundance_sample: AbundanceSample
    axis: Array | None = None
    axis_unit: str | None = None
    coord_names: tuple[str, ...] = ()
    matches: list[ReferenceMatch] = field(default_factory=list)

    @property
    def components(self) -> Array:
        return self.result.components

    @property
    def assumptions(self) -> dict[str, bool]:
        return dict(self.result.summary.assumptions)

    @property
    def names(self) -> list[str]:
        """A component that is a known spectrum has that spectrum's name, and any other has an empty name."""
        known_names = self.result.summary.names
        return [known_names[i] if i < len(known_names) else "" for i in range(len(self.components))]

    @cached_property
    def map_layout(self) -> MapLayout:
        return MapLayout(self.abundance_sample, self.coord_names)

    @cached_property
    def shows_amounts(self) -> bool:
        """Amounts replace abundances if parts of the run are empty or nearly so, since abundances are noise there."""
        brightness = self.abundance_sample.amounts.sum(axis=1)
        brightness = brightness[np.isfinite(brightness)]
        if not (self.assumptions["normalize"] and len(brightness)):
            return False
        return bool(np.mean(brightness <= FAINT_BRIGHTNESS * np.quantile(brightness, 0.97)) >= MIN_FAINT_SHARE)

    def background_examples(self, count: int) -> tuple[Array, Array]:
        """Return `count` spectra as measured, from a low background to a high one, and their backgrounds.

        Both are NaN if the run has no faultless spectrum.
        """
        examples = self.abundance_sample.examples
        if not len(examples):
            all_nan = np.full((count, examples.shape[1]), np.nan)
            return all_nan, all_nan
        backgrounds = self.result.background(examples)
        ranks = np.linspace(0, len(examples) - 1, count).round().astype(int)
        chosen = np.argsort(backgrounds.mean(axis=1))[ranks]
        return examples[chosen], backgrounds[chosen]

    def movement(self) -> tuple[Array, Array]:
        """Return each snapshot's count of spectra, and the angles between its components and the latest ones.

        The angles are in degrees and have the shape (snapshots, K). They are NaN before a component was found.
        """
        degrees = np.full((len(self.history), len(self.components)), np.nan)
        for row, (_, earlier) in zip(degrees, self.history, strict=True):
            pairwise = spectral_angles(self.components, earlier)
            if len(earlier) >= len(self.components):
                row[:] = pairwise[np.arange(len(row)), best_order(self.components, earlier)[: len(row)]]
            else:
                matched = best_order(earlier, self.components)[: len(earlier)]
                row[matched] = pairwise[matched, np.arange(len(earlier))]
        return np.array([snapshot.n_seen for snapshot in self.history]), degrees

    def recent_movement(self) -> float | None:
        """Return the largest angle, in degrees, between a component and what it was three quarters through the run.

        Return None if the history has no such snapshot, or if not every component had been found by then.
        """
        counts, degrees = self.movement()
        distances = np.abs(counts / counts[-1] - 0.75)
        at_three_quarters = degrees[distances.argmin()]
        if distances.min() <= THREE_QUARTERS_TOLERANCE and np.isfinite(at_three_quarters).all():
            return float(at_three_quarters.max())
        return None
