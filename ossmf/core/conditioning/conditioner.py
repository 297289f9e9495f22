"""The treatment in use, and its review as the evidence grows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..refinement.sample import Sample
from ..subspace.pca import Subspace
from . import choice
from .counting import Evened
from .treatment import Treatment
from .view import View

# A review costs as much as a block. It is due when the spectra have doubled, or what is left out has doubled
# or halved against the noise: less than that seldom changes the choice.
REVIEW_GROWTH, REVIEW_CHANGE = 2.0, math.log(2)


@dataclass
class Conditioner:
    allowed: tuple[Treatment, ...]  # by the settings, plainest first
    treatment: Treatment
    evened: Evened | None = None  # while the noise is that of counting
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
            self.evened = Evened.of(sample, variances=counting_noise, rank=rank)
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
            self._view = self._under(self.treatment, subspace)
        return self._view

    def review(
        self, subspace: Subspace, sample: Sample, count: Callable[[View], int], is_first: bool, insist: bool
    ) -> tuple[View, int]:
        """The view that the spectra now call for, and its K, which `count` gives. Nothing is in use until `adopt`."""
        view = self.view(subspace)
        k = count(view)
        if len(self.allowed) == 1 or not choice.can_judge(view, k):
            return view, k
        changed = abs(choice.misfit(view, k) - self.reviewed_misfit) > REVIEW_CHANGE
        if insist or is_first or changed or subspace.count >= REVIEW_GROWTH * self.reviewed_at:
            plainest, *others = (replace(one, counts=view.treatment.counts) for one in self.allowed)
            first = view if view.treatment == plainest else self._under(plainest, subspace)
            view, k = choice.choose(first, others, count, incumbent=None if is_first else view.treatment, sample=sample)
            self.reviewed_at = subspace.count
            self.reviewed_misfit = choice.misfit(view, k) if choice.can_judge(view, k) else 0.0
        return view, k

    def adopt(self, view: View) -> bool:
        """Returns whether that changes the treatment."""
        changed = view.treatment != self.treatment
        self.treatment, self._view = view.treatment, view
        return changed

    def _under(self, treatment: Treatment, subspace: Subspace) -> View:
        treatment = replace(treatment, counts=self.evened is not None)
        if self.evened:
            return View(self.evened.subspace, self.evened.weights, treatment)
        return View(subspace, np.ones(len(subspace.mean)), treatment)
