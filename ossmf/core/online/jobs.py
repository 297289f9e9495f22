"""What the model hands out to be run elsewhere, and what comes back."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.refinement.refined_components import Refined
from ossmf.core.simplex.tracker import Mark
from ossmf.core.solvers.job import SimplexJob
from ossmf.core.stream.job_schedule import Turn

from .refinement_job import Refinement


@dataclass(frozen=True)
class Outcome:
    """As much as the job achieved, and why it got no further."""

    unmixing: Array | None = None
    refined: Refined | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Job:
    """A pure function of its arrays, so it can run anywhere."""

    simplex: SimplexJob | Array  # a solve, or the unmixing matrix from the last one
    refinement: Refinement | None

    @property
    def is_quick(self) -> bool:
        """Whether it takes about a millisecond, and cannot take long."""
        return self.refinement is None and isinstance(self.simplex, SimplexJob) and self.simplex.is_quick

    def run(self) -> Outcome:
        unmixing = None
        try:
            if isinstance(self.simplex, SimplexJob):
                enclosing = unmixing = self.simplex.run()
            else:
                enclosing = self.simplex
            return Outcome(unmixing, self.refinement.run(enclosing) if self.refinement else None)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            return Outcome(unmixing, failure=str(error))


@dataclass(frozen=True)
class Ticket:
    """What the model must remember of a job while it runs."""

    mark: Mark | None  # if the job solves
    turn: Turn | None = None  # if it refines
    previews: int = 0  # the spectra seen, if it is a preview
