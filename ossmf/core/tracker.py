"""Algorithm 1 of Kouakou et al. (2025) on a moving subspace.

The stream is cut into blocks at fixed positions, however the caller slices it. A spectrum is checked as
it arrives; the subspace absorbs a block when it is full, and everything kept is then re-expressed.
"""

from dataclasses import dataclass

import numpy as np

from . import checks
from .arrays import Array
from .relevant import RelevantSet
from .scores import best_order
from .settings import Settings
from .sisal import Sisal
from .solving import SimplexJob, is_sound
from .subspace import Frame, Subspace

FIRST_BLOCK = 30
LARGEST_BLOCK = 512
SPARE_DIRECTIONS = 6
# Until this many spectra are in, all are kept and each solve also tries fresh starts: the checks discard
# spectra for good, so they must not begin from a simplex in the wrong local minimum.
WARM_UP = 500
# Checking pauses when this many violations wait for a solve, which bounds the relevant set.
MAX_UNSOLVED = 1024


@dataclass(frozen=True)
class Ticket:
    """What the tracker must remember of a job while it runs elsewhere."""

    frame: Frame
    position: int
    violations: int
    explore: bool


@dataclass
class Tracker:
    settings: Settings
    subspace: Subspace
    relevant: RelevantSet
    block: list[Array]  # the spectra that the subspace has yet to absorb
    position: int = 0  # spectra taken so far
    frame: Frame | None = None  # None while the spectra show too little variety
    vertices: Array | None = None  # (K, bands), from the last good solve
    unmixing: Array | None = None  # Q in the current frame
    warm_until: int = WARM_UP
    warming: bool = True
    unsolved: int = 0  # violations that no finished solve has seen
    due: bool = False  # the schedule calls for a solve here

    @classmethod
    def empty(cls, settings: Settings, bands: int) -> "Tracker":
        return cls(settings, Subspace.empty(bands), RelevantSet.empty(settings.n_components, bands), [])

    @property
    def blocked(self) -> bool:
        """Whether a solve must finish before another spectrum can be taken."""
        return self.due and (self.settings.method == "paper" or self.unsolved >= MAX_UNSOLVED)

    def take(self, spectra: Array) -> int:
        """Check finite float64 spectra, up to the block's end or the next solve. Returns how many."""
        s = self.settings
        absorbed = self.subspace.count
        end = absorbed + min(max(absorbed // 4, FIRST_BLOCK), LARGEST_BLOCK)
        spectra = spectra[: end - self.position]
        if self.warming or self.frame is None or self.unmixing is None:
            points = self.frame.points(spectra) if self.frame else np.zeros((len(spectra), s.n_components))
            keep, violations = np.ones(len(spectra), bool), len(spectra)
        else:
            one_by_one = s.method == "paper"
            points = self.frame.points(spectra[:32] if one_by_one else spectra)
            keep, violations = checks.scan(
                points, self.relevant.points, self.unmixing, s.eps1, s.eps2, s.eta, s.d, one_by_one
            )
            self.due |= one_by_one and violations > 0
        rows = np.flatnonzero(keep)
        self.relevant.add(self.position + rows, points[rows])
        self.block.append(spectra[: len(keep)].copy())
        self.position += len(keep)
        self.unsolved += violations
        if self.position == end:
            self.close_block()
        return len(keep)

    def close_block(self) -> None:
        """Move the subspace to include every spectrum taken, and call for a solve if one is owed."""
        if self.block:
            block = self.block[0] if len(self.block) == 1 else np.concatenate(self.block)
            self.block = []
            self.relevant.store(block, self.subspace.count)
            self.subspace.absorb(block, self.settings.n_components - 1 + SPARE_DIRECTIONS)
            self._move_frame()
        self.due = self.frame is not None and self.unsolved > 0

    def _move_frame(self) -> None:
        k = self.settings.n_components
        if self.frame is None and (self.subspace.rank() < k - 1 or not self.subspace.above_noise(k - 1)):
            self._keep_waiting()
            return
        self.frame = self.subspace.frame(k)
        self.relevant.move_to(self.frame)
        self._express_vertices()

    def _keep_waiting(self) -> None:
        """Hold on to the spectra at both ends of each direction, so that memory stays bounded."""
        self.warm_until = self.position + WARM_UP
        if len(self.relevant) > WARM_UP:
            scores = (self.relevant.spectra - self.subspace.mean) @ self.subspace.basis.T
            ranks = scores.argsort(axis=0).argsort(axis=0)
            depth = np.minimum(ranks, len(ranks) - 1 - ranks).min(axis=1)
            self.relevant.keep(np.sort(depth.argsort(kind="stable")[:WARM_UP]))
        self.unsolved = len(self.relevant)

    def _express_vertices(self) -> None:
        if self.frame is None or self.vertices is None:
            return
        corners = self.frame.points(self.vertices)
        self.unmixing = np.ascontiguousarray(np.linalg.inv(corners.T)) if is_sound(corners) else None
        if self.unmixing is None:  # the subspace has turned so far that the simplex lies flat in it
            self.unsolved += 1

    def start_job(self) -> tuple[SimplexJob, Ticket]:
        assert self.frame is not None
        job = SimplexJob(Sisal(), self.relevant.points, self.unmixing, self.warming)
        return job, Ticket(self.frame, self.position, self.unsolved, self.warming or self.unmixing is None)

    def end_job(self, ticket: Ticket, unmixing: Array | None) -> None:
        """Adopt a job's answer; None, from a failed job, leaves the last good vertices."""
        self.unsolved -= ticket.violations
        self.due = self.unsolved > 0 and self.subspace.count > ticket.position
        if unmixing is None:
            return
        vertices = ticket.frame.spectra(np.linalg.inv(unmixing).T)
        if ticket.explore and self.vertices is not None:
            order = best_order(self.vertices, vertices)
            vertices, unmixing = vertices[order], unmixing[order]
        self.vertices, self.unmixing = vertices, unmixing
        if ticket.frame is not self.frame:
            self._express_vertices()
        self.warming &= ticket.position < self.warm_until
        if not self.warming and self.unmixing is not None:
            s = self.settings
            _, places = checks.locate(self.relevant.points, self.unmixing, s.eps1, s.eps2, s.eta)
            self.relevant.keep(places != checks.INSIDE)
