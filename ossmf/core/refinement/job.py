"""One refinement: a pure function of its arrays, so it can run anywhere."""

from dataclasses import dataclass

from ..arrays import Array
from .candidates import Refined, choose
from .cloud import Cloud
from .observations import Observations


@dataclass(frozen=True)
class Refinement:
    observations: Observations
    incumbent: str  # the estimator that the last refinement chose
    thorough: bool  # use the whole sample

    def run(self, enclosing: Array) -> Refined:
        return choose(Cloud(self.observations, enclosing, incumbent=self.incumbent, thorough=self.thorough))
