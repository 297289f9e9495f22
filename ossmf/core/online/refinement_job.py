"""One refinement: a pure function of its arrays, so it can run anywhere."""

from dataclasses import dataclass, replace

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.known.placement import Held
from ossmf.core.refinement.estimate import Estimator
from ossmf.core.refinement.estimators.registry import choose_estimate
from ossmf.core.refinement.instrument_effects import shares_between
from ossmf.core.refinement.observations import Observations
from ossmf.core.refinement.refined_components import Refined
from ossmf.core.refinement.sample_points import SamplePoints
from ossmf.core.refinement.uncertainty import assess


@dataclass(frozen=True)
class Refinement:
    observations: Observations
    previous_estimator: Estimator  # the estimator that the last refinement chose
    thorough: bool  # use the whole sample
    unit_sums: bool  # normalize=True promises those, and taking a background out has undone them
    held: Held | None = None

    def run(self, enclosing: Array) -> Refined:
        observations = self.observations
        cloud = SamplePoints(
            observations, enclosing, previous_estimator=self.previous_estimator, thorough=self.thorough
        )
        estimate = choose_estimate(cloud)
        if self.held:
            estimate = self.held.placed_in(cloud, estimate)
        components = observations.clipped(cloud.spectra(estimate.vertices, estimate.residual_scores))
        uncertainty, causes = assess(cloud, estimate, components)
        brightness = float(np.median(cloud.rows.sizes))  # of the median spectrum, in a cone
        instrument_share = shares_between(cloud.points @ np.linalg.inv(estimate.vertices), cloud.rows.sources)
        refined = Refined(
            brightness * components,
            estimate.estimator.label,
            observations.preprocessing,
            uncertainty=uncertainty,
            causes=tuple(causes),
            instrument_share=instrument_share,
        )
        if self.held:
            refined = self.held.completed(refined, brightness=brightness)
        sums = refined.components.sum(axis=1, keepdims=True)
        return (
            replace(refined, components=refined.components / sums) if self.unit_sums and (sums > 0).all() else refined
        )
