"""What an estimator must do in order to be chosen by a refinement."""

from abc import ABC, abstractmethod

from ossmf.core.refinement.estimate import Estimate, Estimator
from ossmf.core.refinement.sample_points import SamplePoints


class CandidateEstimator(Estimator, ABC):
    """An estimator that rests on an assumption which the spectra can contradict."""

    @abstractmethod
    def estimate(self, sample_points: SamplePoints) -> Estimate | None:
        """Propose a simplex, or return None if the spectra give no reason to try this estimator."""
