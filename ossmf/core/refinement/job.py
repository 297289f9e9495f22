"""One refinement: a pure function of its arrays, so it can run anywhere."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .candidates import choose
from .cloud import Cloud
from .estimate import Refined
from .observations import Observations
from .uncertainty import assess


@dataclass(frozen=True)
class Refinement:
    observations: Observations
    incumbent: str  # the estimator that the last refinement chose
    thorough: bool  # use the whole sample
    unit_sums: bool  # normalize=True promises those, and taking a background out has undone them

    def run(self, enclosing: Array) -> Refined:
        observations = self.observations
        cloud = Cloud(observations, enclosing, incumbent=self.incumbent, thorough=self.thorough)
        estimate = choose(cloud)
        components = observations.clipped(cloud.spectra(estimate.vertices, estimate.beyond))
        uncertainty, causes = assess(cloud, estimate, components)
        components *= np.median(cloud.rows.sizes)  # a cone's, to the brightness of the median spectrum
        if self.unit_sums and (components.sum(axis=1) > 0).all():
            components /= components.sum(axis=1, keepdims=True)
        return Refined(
            components, estimate.regime, observations.treatment, uncertainty=uncertainty, causes=tuple(causes)
        )
