"""Algorithm 1 of Kouakou et al. (2025) in a frame that moves between blocks."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..refinement.sample import lottery
from ..scores import best_order
from ..settings import Settings
from ..solvers.hard_constraints import supports
from ..solvers.job import SOLVERS, SimplexJob, is_sound
from ..subspace.pca import Frame, Subspace
from . import checks
from .relevant import RelevantSet

# For this many spectra, all are kept and each solve also tries fresh starts: the checks discard spectra
# for good, so they must not begin from a simplex in the wrong local minimum.
WARM_UP = 500
# Checking pauses when this many violations wait for a solve, which bounds the relevant set between solves.
MAX_UNSOLVED = 1024
GATHERED = 12  # violations that make a solve due at the end of a block
PAPER_SLICE = 32  # spectra projected at a time, when any of them may stop the checks


def relevant_cap(k: int) -> int:
    """Of the adaptive method's relevant set after a solve. SISAL leaves about K^2 / 0.3 spectra outside."""
    return min(max(8 * k * k, 1024), 4096)


@dataclass(frozen=True)
class Mark:
    """Where the tracker stood when a solve began."""

    frame: Frame
    position: int
    violations: int
    explore: bool


@dataclass
class Tracker:
    settings: Settings
    relevant: RelevantSet
    position: int = 0  # spectra taken so far
    frame: Frame | None = None  # None while the spectra show too little variety
    framed_at: int = 0
    solved_at: int = 0
    vertices: Array | None = None  # (K, bands), from the last good solve
    unmixing: Array | None = None  # Q in the current frame
    warm_until: int = WARM_UP
    warming: bool = True
    unsolved: int = 0  # violations that no finished solve has seen
    due: bool = False  # the schedule calls for a solve here
    capped: bool = False  # the last solve left more relevant spectra than the cap

    @classmethod
    def empty(cls, settings: Settings, bands: int) -> "Tracker":
        return cls(settings, RelevantSet.empty(settings.least_components, bands))

    @property
    def k(self) -> int:
        return int(self.relevant.points.shape[1])

    @property
    def blocked(self) -> bool:
        """Whether a solve must finish before another spectrum can be taken."""
        return self.due and (self.settings.method == "paper" or self.unsolved >= MAX_UNSOLVED)

    def take(self, spectra: Array) -> int:
        """Check float64 spectra; the paper's method stops after a violation. Returns how many were checked."""
        s = self.settings
        if self.warming or self.frame is None or self.unmixing is None:
            points = self.frame.points(spectra) if self.frame else np.zeros((len(spectra), self.k))
            keep, violations = np.ones(len(spectra), bool), len(spectra)
        else:
            points, one_by_one = self.frame.points(spectra), s.method == "paper"
            keep, violations = checks.scan(
                points, self.relevant.points, self.unmixing, s.eps1, s.eps2, s.eta, s.d, one_by_one
            )
            self.due |= one_by_one and violations > 0
        rows = np.flatnonzero(keep)
        if len(rows):
            self.relevant.add(self.position + rows, points[rows])
        self.position += len(keep)
        self.unsolved += violations
        return len(keep)

    def move(self, subspace: Subspace, k: int) -> None:
        """Follow the subspace once it has absorbed a block, and the relevant set has stored it."""
        if subspace.rank() < k - 1 or (self.frame is None and not subspace.above_noise(k - 1)):
            if self.frame is None:
                self._keep_waiting(subspace)
                return
        else:
            self.frame = subspace.frame(k)
        self.framed_at = self.position
        self.relevant.move_to(self.frame)
        self._express_vertices()
        # Solves during the warm-up serve only to keep the components' order, so a few will do.
        sparse = self.position >= min(self.warm_until, 3 * self.solved_at)
        # Under hard constraints violations are rare, and each one moves the simplex.
        patient = self.settings.method != "paper" and self.settings.solver == "sisal"
        gathered = self.unsolved >= GATHERED or self.unmixing is None or not patient
        self.due = self.unsolved > 0 and (sparse if self.warming else gathered)

    def reconsider(self, positions: Array, spectra: Array) -> None:
        """Before `move`: have the next solve start afresh, with these earlier spectra relevant again."""
        self.relevant.merge(positions, spectra)
        self.warming, self.warm_until = True, max(self.warm_until, self.position)
        self.unsolved += 1

    def _keep_waiting(self, subspace: Subspace) -> None:
        """Hold on to the spectra at both ends of each direction, so that memory stays bounded."""
        self.warm_until = self.position + WARM_UP
        if len(self.relevant) > WARM_UP:
            scores = (self.relevant.spectra - subspace.mean) @ subspace.basis.T
            ranks = scores.argsort(axis=0).argsort(axis=0)
            depth = np.minimum(ranks, len(ranks) - 1 - ranks).min(axis=1)
            self.relevant.keep(np.sort(depth.argsort(kind="stable")[:WARM_UP]))
        self.unsolved = len(self.relevant)

    def _express_vertices(self) -> None:
        if self.frame is None or self.vertices is None:
            return
        corners = self.frame.points(self.vertices)
        usable = len(corners) == self.k and is_sound(corners)
        self.unmixing = np.ascontiguousarray(np.linalg.inv(corners.T)) if usable else None
        if self.unmixing is None:  # K has changed, or the subspace has turned until the simplex lies flat in it
            self.unsolved += 1

    def start_job(self) -> tuple[SimplexJob, Mark]:
        assert self.frame is not None
        job = SimplexJob(SOLVERS[self.settings.solver], self.relevant.points, self.unmixing, self.warming)
        return job, Mark(self.frame, self.position, self.unsolved, self.warming or self.unmixing is None)

    def end_job(self, mark: Mark, unmixing: Array | None) -> None:
        """Adopt a job's answer; None, from a failed job, leaves the last good vertices."""
        self.unsolved -= mark.violations
        self.solved_at = mark.position
        self.due &= self.unsolved > 0 and self.framed_at > mark.position
        if unmixing is not None:
            vertices = mark.frame.spectra(np.linalg.inv(unmixing).T)
            if mark.explore and self.vertices is not None:
                order = best_order(self.vertices, vertices)
                vertices, unmixing = vertices[order], unmixing[order]
            self.vertices, self.unmixing = vertices, unmixing
            if mark.frame is not self.frame:
                self._express_vertices()
            self.warming &= mark.position < self.warm_until
        self._thin(solved=unmixing is not None and not self.warming)

    def _thin(self, solved: bool) -> None:
        s, relevant = self.settings, self.relevant
        if solved and self.unmixing is not None:
            keep = checks.locate(relevant.points, self.unmixing, s.eps1, s.eps2, s.eta)[1] != checks.INSIDE
            relevant.keep(keep if s.solver == "sisal" else keep | supports(relevant.points, self.unmixing))
        cap = relevant_cap(self.k)
        self.capped = s.method != "paper" and len(relevant) > cap
        if self.capped:  # those outside hold the simplex up; of the rest, a fair share will do
            depth = (
                np.zeros(len(relevant)) if self.unmixing is None else (relevant.points @ self.unmixing.T).min(axis=1)
            )
            relevant.keep(np.sort(np.lexsort([lottery(relevant.positions), np.minimum(depth, 0)])[:cap]))
