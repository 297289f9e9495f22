"""The jobs that the model hands out to be run elsewhere, and what comes back from them."""

from dataclasses import dataclass

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.refinement.refined_components import RefinedComponents
from ossmf.core.simplex.tracker import SolveStart
from ossmf.core.solvers.job import SimplexJob
from ossmf.core.stream.job_schedule import RefinementStart

from .refinement_job import RefinementJob


@dataclass(frozen=True)
class JobOutcome:
    """As much as a job achieved, and the reason why it got no further."""

    unmixing: Array | None = None
    refined: RefinedComponents | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Job:
    """A solve, a refinement, or both in turn. It is a pure function of its arrays, so it can run anywhere."""

    simplex: SimplexJob | Array  # This is a solve, or else the unmixing matrix from the last one.
    refinement: RefinementJob | None

    @property
    def is_quick(self) -> bool:
        """Whether it takes about a millisecond, and cannot take long."""
        return self.refinement is None and isinstance(self.simplex, SimplexJob) and self.simplex.is_quick

    def run(self) -> JobOutcome:
        unmixing = None
        try:
            if isinstance(self.simplex, SimplexJob):
                enclosing = unmixing = self.simplex.run()
            else:
                enclosing = self.simplex
            return JobOutcome(unmixing, self.refinement.run(enclosing) if self.refinement else None)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            return JobOutcome(unmixing, failure=str(error))


@dataclass(frozen=True)
class JobStart:
    """What the model must remember of a job while it runs."""

    solve: SolveStart | None  # This is set if the job solves.
    refinement: RefinementStart | None = None  # This is set if it refines.
    previewed_at: int = 0  # If it is a preview, this is the number of spectra that had been seen.
