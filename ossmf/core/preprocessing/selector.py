"""The preprocessing in use, and its review as more spectra arrive."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.stream.uniform_sample import UniformSample
from ossmf.core.subspace.incremental_pca import Subspace

from . import scoring
from .poisson_scaling import PoissonScaled
from .steps import Preprocessing
from .subspace_view import SubspaceView

# A review costs as much as a block. It is due when the spectra have doubled, or when the residual has doubled or halved
# against the noise, since less than that seldom changes the choice.
REVIEW_GROWTH = 2.0
REVIEW_CHANGE = math.log(2)


@dataclass
class PreprocessingSelector:
    """The stage that holds the preprocessing in use, and chooses again whenever a review is due.

    Attributes
    ----------
    candidates
        The settings allow these. The simplest comes first.
    preprocessing
        This one is in use.
    poisson_scaled
        This second subspace exists while the noise is that of counting.
    reviewed_at
        The subspace had absorbed this many spectra at the last review.
    reviewed_residual
        This was `scoring.log_residual_ratio` after the last review.
    """

    candidates: tuple[Preprocessing, ...]
    preprocessing: Preprocessing
    poisson_scaled: PoissonScaled | None = None
    reviewed_at: int = 0
    reviewed_residual: float = 0.0

    def __post_init__(self) -> None:
        self._view: SubspaceView | None = None

    def absorb(self, block: Array, subspace: Subspace, sample: UniformSample, counting_variances: Array | None) -> None:
        """Take account of a block that the subspace and the sample have just taken in.

        `counting_variances` gives each band's noise. It is None if the noise is not that of counting.
        """
        self._view = None
        rank = len(subspace.basis)
        if counting_variances is None:
            self.poisson_scaled = None
        elif self.poisson_scaled is None or self.poisson_scaled.is_stale(counting_variances):
            self.poisson_scaled = PoissonScaled.of(sample, variances=counting_variances, rank=rank)
        else:
            self.poisson_scaled.absorb(block, rank)

    def defer(self, block: Array) -> bool:
        """Try to put off absorbing a block. Return False if it must be absorbed now."""
        if self.poisson_scaled is None:
            return True
        if deferred := self.poisson_scaled.subspace.deferred_with(block * self.poisson_scaled.weights):
            self.poisson_scaled.subspace.deferred_blocks = deferred
        return deferred is not None

    def reset(self) -> None:
        """Drop what was learnt from the subspace, which has been made again from other spectra."""
        self.poisson_scaled = None
        self.reviewed_at = 0

    def view(self, subspace: Subspace) -> SubspaceView:
        """Return the subspace under the preprocessing in use."""
        if self._view is None:
            self._view = self._view_under(self.preprocessing, subspace)
        return self._view

    def review(
        self,
        subspace: Subspace,
        sample: UniformSample,
        count_components: Callable[[SubspaceView], int],
        *,
        is_first: bool,
        force: bool,
    ) -> tuple[SubspaceView, int]:
        """Return the view that the spectra now call for, and its K. It is not in use until `adopt` is called."""
        view = self.view(subspace)
        k = count_components(view)
        if len(self.candidates) == 1 or not scoring.can_score(view, k):
            return view, k
        has_changed = abs(scoring.log_residual_ratio(view, k) - self.reviewed_residual) > REVIEW_CHANGE
        if force or is_first or has_changed or subspace.count >= REVIEW_GROWTH * self.reviewed_at:
            simplest, *others = (replace(one, counts=view.preprocessing.counts) for one in self.candidates)
            simplest_view = view if view.preprocessing == simplest else self._view_under(simplest, subspace)
            in_use = None if is_first else view.preprocessing
            view, k = scoring.choose_view(simplest_view, others, count_components, in_use=in_use, sample=sample)
            self.reviewed_at = subspace.count
            self.reviewed_residual = scoring.log_residual_ratio(view, k) if scoring.can_score(view, k) else 0.0
        return view, k

    def adopt(self, view: SubspaceView) -> bool:
        """Put this view's preprocessing in use. Return whether that is a change."""
        is_change = view.preprocessing != self.preprocessing
        self.preprocessing = view.preprocessing
        self._view = view
        return is_change

    def _view_under(self, preprocessing: Preprocessing, subspace: Subspace) -> SubspaceView:
        preprocessing = replace(preprocessing, counts=self.poisson_scaled is not None)
        if self.poisson_scaled:
            return SubspaceView(self.poisson_scaled.subspace, self.poisson_scaled.weights, preprocessing)
        return SubspaceView(subspace, np.ones(len(subspace.mean)), preprocessing)
