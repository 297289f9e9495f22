"""The online model behind the estimator, the file command and the worker.

It takes spectra, hands out solve jobs and takes their results. The caller decides where a job runs.
"""

import copy
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array
from .settings import Settings
from .solving import SimplexJob
from .tracker import LARGEST_BLOCK, Ticket, Tracker

__all__ = ["Job", "Model", "Ticket", "prepare"]

Job = SimplexJob

log = logging.getLogger(__name__)

LARGEST_VALUE = float(np.finfo(np.float32).max)


def prepare(spectra: Array, normalize: bool) -> tuple[Array, Array]:
    """The spectra as the model sees them, in float64, and which of them it can use."""
    spectra = np.ascontiguousarray(spectra, dtype=float)
    with np.errstate(all="ignore"):
        if normalize:
            spectra = spectra / spectra.sum(axis=1, keepdims=True)
        return spectra, np.einsum("ij,ij->i", spectra, spectra) < LARGEST_VALUE**2


@dataclass
class Model:
    tracker: Tracker
    n_seen: int = 0
    n_rejected: int = 0
    n_solves: int = 0
    failure: str | None = None  # why the latest solve failed

    @classmethod
    def empty(cls, settings: Settings, bands: int) -> "Model":
        settings.check_bands(bands)
        return cls(Tracker.empty(settings, bands))

    @property
    def settings(self) -> Settings:
        return self.tracker.settings

    @property
    def bands(self) -> int:
        return len(self.tracker.subspace.mean)

    @property
    def components(self) -> Array | None:
        return self.tracker.vertices

    @property
    def n_relevant(self) -> int:
        return len(self.tracker.relevant)

    @property
    def blocked(self) -> bool:
        """Whether a job must finish before `feed` is called again."""
        return self.tracker.blocked

    def feed(self, spectra: Array) -> int:
        """Take spectra from the front of a block, stopping where a job falls due. Returns how many."""
        ahead = 32 if self.settings.method == "paper" else LARGEST_BLOCK
        spectra, usable = prepare(spectra[:ahead], self.settings.normalize)
        if usable.all():
            seen = taken = self.tracker.take(spectra)
        else:
            rows = np.flatnonzero(usable)
            taken = self.tracker.take(spectra[rows]) if len(rows) else 0
            seen = int(rows[taken]) if taken < len(rows) else len(spectra)
        self.n_seen += seen
        self.n_rejected += seen - taken
        return seen

    def flush(self) -> None:
        """Make a job due for whatever the components do not yet reflect."""
        self.tracker.close_block()

    def wants_job(self, eager: bool = False) -> bool:
        """Whether a job is due. An `eager` caller has a solver idle, and gets one for any violation."""
        tracker = self.tracker
        eager = eager and self.settings.method != "paper" and tracker.frame is not None
        return tracker.due or (eager and tracker.unsolved > 0)

    def start_job(self) -> tuple[SimplexJob, Ticket]:
        """Starting changes nothing, so a job that is lost is simply started again. Run one at a time."""
        return self.tracker.start_job()

    def end_job(self, ticket: Ticket, result: Array) -> None:
        self.tracker.end_job(ticket, result)
        self.n_solves += 1
        self.failure = None

    def fail_job(self, ticket: Ticket, error: BaseException) -> None:
        self.tracker.end_job(ticket, None)
        self.failure = str(error) or type(error).__name__
        log.warning("a solve failed, so the last good components stay: %s", self.failure)

    def warnings(self) -> list[str]:
        """What a user should know before trusting the components."""
        k, found = self.settings.n_components, []
        if self.failure:
            found.append(f"the latest solve failed ({self.failure}); these are the last good components")
        if self.tracker.frame is None:
            usable = self.n_seen - self.n_rejected
            found.append(f"the {usable} usable spectra so far show too little variety for {k} components")
        elif (clear := self.tracker.subspace.above_noise(k - 1) + 1) < k:
            found.append(f"only {clear} of the {k} components stand above the noise so far")
        return found

    def summary(self) -> dict[str, Any]:
        """The fields of an update that come from the model."""
        return {
            "components": np.zeros((0, self.bands)) if self.components is None else self.components,
            "n_seen": self.n_seen,
            "n_rejected": self.n_rejected,
            "n_relevant": self.n_relevant,
            "n_solves": self.n_solves,
            "warnings": self.warnings(),
        }

    def consume(self, spectra: Array) -> None:
        """Take every spectrum, running the jobs here and now."""
        self._run_due_jobs()
        while len(spectra):
            spectra = spectra[self.feed(spectra) :]
            self._run_due_jobs()

    def settled(self) -> "Model":
        """A copy that reflects every spectrum so far. Looking thus never changes what comes later."""
        model = copy.deepcopy(self)
        model._run_due_jobs()
        model.flush()
        model._run_due_jobs()
        return model

    def _run_due_jobs(self) -> None:
        while self.wants_job():
            job, ticket = self.start_job()
            try:
                result = job.run()
            except (ArithmeticError, np.linalg.LinAlgError) as error:
                self.fail_job(ticket, error)
            else:
                self.end_job(ticket, result)
