"""The online model behind the estimator, the file command and the worker.

It takes spectra, hands out jobs and takes their results. The caller decides where a job runs.

The stream is cut into blocks at fixed positions, however the caller slices it. A spectrum is screened and
checked as it arrives. When a block is full the subspace absorbs it, and everything kept is re-expressed.
"""

import copy
import logging
import math
from dataclasses import dataclass, field

import numpy as np

from .arrays import Array
from .blocks import FIRST_BLOCK, LARGEST_BLOCK
from .intake import Cleaned, Intake
from .jobs import Job, Outcome, Ticket
from .refinement.job import Refined, Refinement
from .refinement.sample import Sample
from .scores import best_order
from .screening.faults import Fault
from .settings import Settings
from .simplex.tracker import PAPER_SLICE, WARM_UP, Tracker
from .subspace.dimension import choose_k, leaves_residual, off_plane
from .subspace.pca import Frame, Subspace

log = logging.getLogger(__name__)

SPARE_DIRECTIONS = 7
# How far the spectra may drift before the relevant set starts afresh: on the way, and at a flush.
DRIFT, LAST_DRIFT = 0.2, 0.0
# Refinement falls due when the stream has grown by this factor: on schedule, and as an extra.
SCHEDULED_GROWTH, EXTRA_GROWTH = 8.0, 1.25
EXTRA_SHIFT = 0.1  # or, for the latter, when a vertex of the enclosing simplex has moved this far in abundance
REGROWN = -1.0  # in place of that distance, when their number has changed


@dataclass
class Model:
    intake: Intake
    subspace: Subspace
    tracker: Tracker
    sample: Sample | None  # the paper's method has none, and so no refinement
    held: list[Array] = field(default_factory=list)  # the first spectra, which are screened together
    block: list[Array] = field(default_factory=list)  # spectra that the subspace has yet to absorb ...
    scales: list[Array] = field(default_factory=list)  # ... and what they were divided by
    usual_scale: float = 0.0
    chosen_in: Frame | None = None  # the frame when the relevant set last started afresh
    refined: Refined | None = None
    refined_from: Array | None = None  # the enclosing simplex's vertices at the time
    shift: float = 0.0  # how far one of them has moved since, in abundance
    refined_at: int = 0  # the subspace's count at the last refinement ...
    polished_at: int = 0  # ... at the last thorough one that succeeded ...
    tried_at: int = 0  # ... and at the last that was tried
    polish: bool = False  # a flush has called for a thorough one
    caught_up_at: int = 0  # the count at the last pause
    unexplained: int = 0  # spectra that have shown a residual, for as long as there has been one
    shown: Array | None = None  # the components as a caller last read them, whose order the next must keep
    n_seen: int = 0
    checksum: int = 0  # kept by a worker
    n_solves: int = 0
    solve_failure: str | None = None  # why the latest solve failed ...
    refinement_failure: str | None = None  # ... and the latest refinement

    @classmethod
    def empty(cls, settings: Settings, bands: int) -> "Model":
        settings.check_bands(bands)
        sample = None if settings.method == "paper" else Sample.empty(bands)
        return cls(Intake.empty(settings, bands), Subspace.empty(bands), Tracker.empty(settings, bands), sample)

    @property
    def settings(self) -> Settings:
        return self.tracker.settings

    @property
    def bands(self) -> int:
        return len(self.subspace.mean)

    @property
    def components(self) -> Array | None:
        return self.refined.components if self.refined else self.tracker.vertices

    @property
    def failure(self) -> str | None:
        return self.solve_failure or self.refinement_failure

    @property
    def blocked(self) -> bool:
        """Whether a job must finish before `feed` is called again."""
        return self.tracker.blocked

    @property
    def behind(self) -> bool:
        """Whether catching up could bring the components further up to date."""
        return self.sample is not None and self.polished_at < self.tracker.position and self.subspace.count > 0

    # Spectra

    def feed(self, spectra: Array) -> int:
        """Take spectra from the front of a block, stopping where a job may fall due. Returns how many."""
        if self.intake.screen and not self.intake.screen.ready:
            spectra = spectra[: FIRST_BLOCK - sum(map(len, self.held))]
            self.held.append(spectra.astype(float))
            if sum(map(len, self.held)) == FIRST_BLOCK:
                self._release_held(insist=False)
            seen = len(spectra)
        else:
            ahead = min(self._room(), PAPER_SLICE) if self.settings.method == "paper" else self._room()
            seen = self._take(self.intake.clean(spectra[:ahead]))
        self.n_seen += seen
        return seen

    def pass_over(self, count: int) -> None:
        """Count spectra that cannot be had, or that make the model fail."""
        self.intake.counts[Fault.SET_ASIDE] += count
        self.n_seen += count

    def flush(self) -> None:
        """Make a job due for whatever the components do not yet reflect."""
        if self.held:
            self._release_held(insist=True)
        if self.block:
            self._close_block(LAST_DRIFT)
        if self.tracker.frame is not None:
            self.tracker.due = self.tracker.unsolved > 0
            self.polish = self.sample is not None and (self.tracker.due or self.polished_at < self.subspace.count)

    def catch_up(self) -> None:
        """The same in a pause, through an extra refinement."""
        if self.block:
            self._close_block()
        self.caught_up_at = self.subspace.count

    def _room(self) -> int:
        absorbed = self.subspace.count
        return absorbed + min(max(absorbed // 4, FIRST_BLOCK), LARGEST_BLOCK) - self.tracker.position

    def _release_held(self, insist: bool) -> None:
        """Unless told to insist, rejected spectra first make way for others, so that enough remain to compare."""
        held, self.held = np.concatenate(self.held), []
        cleaned = self.intake.clean(held)
        if insist or cleaned.usable.all():
            self._take(cleaned)
        else:
            self.intake.count(cleaned.faults[~cleaned.usable])
            self.held = [held[cleaned.usable]] if cleaned.usable.any() else []

    def _take(self, cleaned: Cleaned) -> int:
        rows = np.flatnonzero(cleaned.usable)
        seen = len(cleaned.faults)
        if len(rows):
            spectra = cleaned.spectra if len(rows) == seen else cleaned.spectra[rows]
            taken = self.tracker.take(spectra)
            self.block.append(spectra[:taken].copy())
            self.scales.append(cleaned.scales[rows[:taken]])
            seen = int(rows[taken]) if taken < len(rows) else seen
        self.intake.count(cleaned.faults[:seen])
        if self._room() <= 0:
            self._close_block()
        return seen

    def _close_block(self, drift: float = DRIFT) -> None:
        block = self.block[0] if len(self.block) == 1 else np.concatenate(self.block)
        scales, subspace, tracker, screen = np.concatenate(self.scales), self.subspace, self.tracker, self.intake.screen
        self.block, self.scales = [], []
        tracker.relevant.store(block, subspace.count)
        if self.sample is not None:
            self.sample.add(block, scales, subspace.count)
        auto, k = self.settings.n_components == "auto", tracker.k
        rank = max(k - 1, min(subspace.above_noise(), 32) if auto else 0) + SPARE_DIRECTIONS
        subspace.absorb(block, max(rank, 16) if auto else rank, self._weights(scales), k - 1 if screen else 0)
        if screen:
            screen.learn(block, scales, subspace)
            k = choose_k(subspace, screen.band_noise, self.settings.normalize, k) if auto else k
        if self.sample is not None and self._has_drifted(k, drift):
            rows = self.sample.shuffled()[: 2 * WARM_UP]
            tracker.reconsider(self.sample.positions[rows], self.sample.spectra(rows))
        tracker.move(subspace, k)
        if tracker.frame and tracker.warming:
            self.chosen_in = tracker.frame
        self.unexplained = (
            0 if auto or not leaves_residual(subspace, k) else self.unexplained + off_plane(subspace, k, block)
        )

    def _weights(self, scales: Array) -> Array | None:
        """Normalising a dim spectrum amplifies its noise, so it counts for less."""
        if not self.settings.normalize or self.settings.method == "paper":
            return None
        self.usual_scale = self.usual_scale or float(np.quantile(scales, 0.9))
        return np.asarray(np.clip(scales / self.usual_scale, 1e-6, 1) ** 2)

    def _has_drifted(self, k: int, tolerance: float) -> bool:
        """Whether the spectra now lie otherwise than when the relevant set last started afresh."""
        if self.chosen_in is None or len(self.chosen_in.basis) != k - 1:
            return self.chosen_in is not None
        return self.subspace.drift(self.chosen_in) > tolerance + 3 * math.sqrt(k / self.tracker.warm_until)

    # Jobs

    def wants_job(self, eager: bool = False) -> bool:
        """Whether a job is due. An `eager` caller gets a solve for any violation."""
        if self.tracker.frame is None:
            return False
        if self.sample is None:  # the paper's method keeps to its schedule, so that its answer never varies
            return self.tracker.due
        return self.tracker.due or self._refinement_is_due() or (eager and self.tracker.unsolved > 0)

    def _refinement_is_due(self) -> bool:
        count = self.subspace.count
        grown = count >= max(WARM_UP, SCHEDULED_GROWTH * self.refined_at)
        return self.sample is not None and (self.polish or grown or (self.shift == REGROWN and count > self.refined_at))

    def wants_extra(self) -> bool:
        """Whether a refinement beyond the schedule is worth its while, to a caller who has the time."""
        count, tracker = self.subspace.count, self.tracker
        if self.sample is None or tracker.unmixing is None or tracker.due or count <= self.tried_at:
            return False
        return count >= EXTRA_GROWTH * self.tried_at or self.shift > EXTRA_SHIFT or self.caught_up_at > self.tried_at

    def _measure_shift(self) -> float:
        tracker = self.tracker
        if self.refined_from is None or tracker.frame is None or tracker.unmixing is None:
            return 0.0
        if len(self.refined_from) != tracker.k:
            return REGROWN
        return float(np.abs(tracker.frame.points(self.refined_from) @ tracker.unmixing.T - np.eye(tracker.k)).max())

    def start_job(self) -> tuple[Job, Ticket]:
        """Starting changes nothing, so a job that is lost is simply started again. Run one at a time."""
        simplex, mark = self.tracker.start_job()
        if not self._refinement_is_due():
            return Job(simplex, None), Ticket(mark)
        return Job(simplex, self._refinement(self.polish)), Ticket(mark, self.subspace.count, self.polish)

    def start_extra(self) -> tuple[Job, Ticket]:
        """This may run beside a job, since it only refines."""
        assert self.tracker.unmixing is not None
        return Job(self.tracker.unmixing, self._refinement(thorough=True)), Ticket(None, self.subspace.count, True)

    def _refinement(self, thorough: bool) -> Refinement:
        assert self.sample is not None and self.tracker.frame is not None
        anchored = self.refined is not None and self.refined.regime == "purest"
        relevant = self.tracker.relevant.stored()
        return Refinement.of(self.subspace, self.tracker.frame, self.sample, relevant, anchored, thorough)

    def end_job(self, ticket: Ticket, outcome: Outcome) -> None:
        if ticket.mark:
            self.tracker.end_job(ticket.mark, outcome.unmixing)
        self.n_solves += outcome.unmixing is not None
        if outcome.failure and outcome.failure != self.failure:
            log.warning("a solve failed, so the last good components stay: %s", outcome.failure)
        if ticket.mark:
            self.solve_failure = outcome.failure if outcome.unmixing is None else None
        if ticket.refines is not None:
            # A refinement that a later one has overtaken is of no use.
            newest = (ticket.refines, ticket.thorough) >= (self.refined_at, self.polished_at == self.refined_at)
            self.refinement_failure = outcome.failure if newest else self.refinement_failure
            if (refined := outcome.refined) and newest and (before := self.components) is not None:
                self.refined = Refined(refined.components[best_order(before, refined.components)], refined.regime)
                self.refined_from = self.tracker.vertices
            self.refined_at = max(self.refined_at, ticket.refines)
            if ticket.thorough:
                self.tried_at = max(self.tried_at, ticket.refines)
                self.polished_at = max(self.polished_at, ticket.refines if outcome.refined else 0)
            self.polish &= not (ticket.mark and ticket.thorough)
        self.shift = self._measure_shift()

    # Without a pool

    def consume(self, spectra: Array) -> None:
        """Take every spectrum, running the jobs here and now."""
        self._run_due_jobs()
        while len(spectra):
            spectra = spectra[self.feed(spectra) :]
            self._run_due_jobs()

    def settled(self) -> "Model":
        """A copy that reflects every spectrum so far. Looking can change only the order of later components."""
        model = copy.deepcopy(self)
        model._run_due_jobs()
        model.flush()
        model._run_due_jobs()
        if model.components is not None and self.components is not None:
            order = best_order(model.components if self.shown is None else self.shown, model.components)
            self.shown = model.components[order]
            model.refined = Refined(self.shown, model.refined.regime if model.refined else "none")
        return model

    def _run_due_jobs(self) -> None:
        while self.wants_job():
            job, ticket = self.start_job()
            self.end_job(ticket, job.run())
