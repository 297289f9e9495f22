"""The treatment in use, and its review as the evidence grows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.stream.uniform_sample import Sample
from ossmf.core.subspace.incremental_pca import Subspace

from . import scoring
from .poisson_scaling import PoissonScaled
from .steps import Preprocessing
from .subspace_view import View

# A review costs as much as a block. It is due when the spectra have doubled, or what is left out has doubled
# or halved against the noise: less than that seldom changes the choice.
REVIEW_GROWTH, REVIEW_CHANGE = 2.0, math.log(2)


@dataclass
class Conditioner:
    allowed: tuple[Preprocessing, ...]  # by the settings, plainest first
    preprocessing: Preprocessing
    evened: PoissonScaled | None = None  # while the noise is that of counting
    reviewed_at: int = 0  # spectra absorbed then
    reviewed_misfit: float = 0.0

    def __post_init__(self) -> None:
        self._view: View | None = None

    def absorb(self, block: Array, subspace: Subspace, sample: Sample, counting_noise: Array | None) -> None:
        """A block that the subspace and the sample have just taken in; and each band's variance, if it counts."""
        self._view, rank = None, len(subspace.basis)
        if counting_noise is None:
            self.evened = None
        elif self.evened is None or self.evened.is_stale(counting_noise):
            self.evened = PoissonScaled.of(sample, variances=counting_noise, rank=rank)
        else:
            self.evened.absorb(block, rank)

    def defer(self, block: Array) -> bool:
        """Returns False if the block must be absorbed instead."""
        if self.evened is None:
            return True
        if backlog := self.evened.subspace.deferred(block * self.evened.weights):
            self.evened.subspace.backlog = backlog
        return backlog is not None

    def start_afresh(self) -> None:
        """The subspace has been made again, from other spectra."""
        self.evened, self.reviewed_at = None, 0

    def view(self, subspace: Subspace) -> View:
        """Under the treatment in use."""
        if self._view is None:
            self._view = self._under(self.preprocessing, subspace)
        return self._view

    def review(
        self, subspace: Subspace, sample: Sample, count: Callable[[View], int], is_first: bool, insist: bool
    ) -> tuple[View, int]:
        """The view that the spectra now call for, and its K, which `count` gives. Nothing is in use until `adopt`."""
        view = self.view(subspace)
        k = count(view)
        if len(self.allowed) == 1 or not scoring.can_judge(view, k):
            return view, k
        changed = abs(scoring.misfit(view, k) - self.reviewed_misfit) > REVIEW_CHANGE
        if insist or is_first or changed or subspace.count >= REVIEW_GROWTH * self.reviewed_at:
            plainest, *others = (replace(one, counts=view.preprocessing.counts) for one in self.allowed)
            first = view if view.preprocessing == plainest else self._under(plainest, subspace)
            view, k = scoring.choose(
                first, others, count, incumbent=None if is_first else view.preprocessing, sample=sample
            )
            self.reviewed_at = subspace.count
            self.reviewed_misfit = scoring.misfit(view, k) if scoring.can_judge(view, k) else 0.0
        return view, k

    def adopt(self, view: View) -> bool:
        """Returns whether that changes the treatment."""
        changed = view.preprocessing != self.preprocessing
        self.preprocessing, self._view = view.preprocessing, view
        return changed

    def _under(self, preprocessing: Preprocessing, subspace: Subspace) -> View:
        preprocessing = replace(preprocessing, counts=self.evened is not None)
        if self.evened:
            return View(self.evened.subspace, self.evened.weights, preprocessing)
        return View(subspace, np.ones(len(subspace.mean)), preprocessing)
