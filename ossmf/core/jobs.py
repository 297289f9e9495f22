"""What the model hands out to be run elsewhere, and what comes back."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .refinement.job import Refined, Refinement
from .simplex.tracker import Mark
from .solvers.job import SimplexJob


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

    mark: Mark | None  # None if the job only refines
    refines: int | None = None  # the subspace's count, if the job refines
    thorough: bool = False
