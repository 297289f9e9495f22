"""The online model behind the estimator, the file command and the worker.

It takes spectra, hands out jobs and takes their results. The caller decides where a job runs.

A spectrum is screened, conditioned and checked as it arrives. When a block is full the subspace absorbs it,
and everything kept is re-expressed. In a long stream that is deferred for as long as the blocks hold no news.
"""

import copy
import logging
from dataclasses import dataclass, field

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.known.presence import count_with_known
from ossmf.core.preprocessing.scoring import can_judge, misfit
from ossmf.core.preprocessing.selector import REVIEW_CHANGE, Conditioner
from ossmf.core.preprocessing.subspace_view import View
from ossmf.core.preprocessing.sum_normalization import Brightness
from ossmf.core.refinement.estimators.without_fit import EnclosingSimplex
from ossmf.core.refinement.refined_components import Refined
from ossmf.core.screening.counting_noise import GAIN_ERROR
from ossmf.core.screening.faults import Fault
from ossmf.core.screening.stage import Gate
from ossmf.core.settings.validation import Settings
from ossmf.core.simplex.relevant_set import RelevantSet
from ossmf.core.simplex.tracker import Tracker
from ossmf.core.stream.blocks import LARGEST_BLOCK, MOST_DEFERRED_SPECTRA, SETTLED, Block, block_size
from ossmf.core.stream.forgetting import Forgetting
from ossmf.core.stream.job_schedule import WARM_UP
from ossmf.core.subspace.component_count import Dimension, choose_k
from ossmf.core.subspace.incremental_pca import Subspace
from ossmf.core.unmixing.intake import Cleaned, Intake

from .interrupts import uninterrupted
from .jobs import Job, Outcome, Ticket
from .methods import METHODS
from .refiner import Refiner

log = logging.getLogger(__name__)


@dataclass
class Model:
    settings: Settings
    gate: Gate  # screening/
    brightness: Brightness  # conditioning/
    conditioner: Conditioner
    subspace: Subspace  # subspace/
    dimension: Dimension
    tracker: Tracker  # simplex/, whose jobs run in solvers/
    refiner: Refiner  # refinement/
    forgetting: Forgetting
    block: Block = field(default_factory=Block)
    shown: Array | None = None  # the components as a caller last read them, whose order the next must keep
    instruments: list[str] = field(default_factory=list)  # kept by the library: the name of each source from 1 on ...
    columns: list[str] = field(default_factory=list)  # ... and of each band, if a DataFrame gave them
    n_seen: int = 0
    checksum: int = 0  # kept by a worker

    def _take(self, cleaned: Cleaned, sources: Array) -> int:
        """Each spectrum's way from conditioning on. Returns how many were dealt with."""
        rows, seen = np.flatnonzero(cleaned.usable), len(cleaned.faults)
        if len(rows):
            spectra = cleaned.spectra if len(rows) == seen else cleaned.spectra[rows]
            taken = self.tracker.take(spectra)
            part = spectra[:taken].copy() if self._room() > 0 else spectra[:taken]  # the caller's array may change
            self.block.add(part, cleaned.scales[rows[:taken]], sources[rows[:taken]])
            seen = int(rows[taken]) if taken < len(rows) else seen
        self.gate.count(cleaned.faults[:seen])
        if self._room() <= 0:
            self._close_block(may_defer=True)
        return seen

    def _close_block(self, last: bool = False, may_defer: bool = False) -> None:
        """Each block's way through the stages."""
        first = self._closed
        spectra, scales, sources = self.block.empty_out(self.bands)
        screen, tracker, sample = self.gate.screen, self.tracker, self.refiner.sample
        positions = first + np.arange(len(spectra))
        rows = self.forgetting.admitted(positions, sample.capacity)
        self.refiner.keep(
            spectra[rows], positions=positions[rows], scales=scales[rows], sources=sources[rows], last=last
        )
        if may_defer and self._defer(spectra, scales):
            tracker.stay(spectra, first=first)
            return
        tracker.relevant.store(spectra, first=first)

        self._absorb(self.subspace, spectra, scales)
        if forgets := self.forgetting.is_due(self.absorbed):
            self._forget()
        subspace = self.subspace
        if len(spectra):
            screen.learn(spectra, scales, subspace)

        noise = screen.counting_noise(subspace.mean * (self.brightness.usual_sum or 1)) if screen.counting else None
        self.conditioner.absorb(spectra, subspace, sample, counting_noise=noise)
        view, k = self.conditioner.review(subspace, sample, self._count, is_first=tracker.frame is None, insist=last)

        if frame := tracker.frame_for(view, k, sample):
            if self.conditioner.adopt(view) or forgets or tracker.has_drifted(view, frame, last):
                tracker.reconsider(*sample.head(2 * WARM_UP))
            self.dimension.note_residual(
                view.subspace, frame.k, block=spectra, weights=view.weights, about_zero=view.preprocessing.cone
            )
        if frame := frame or tracker.frame:
            tracker.move(frame)
        else:
            tracker.keep_waiting(subspace)
        self.refiner.note_block(self.view, tracker)

    def _defer(self, spectra: Array, scales: Array) -> bool:
        """Put the block in the subspace's backlog, unless any stage has a use for it now."""
        is_settled = METHODS[self.settings.method].robust_subspace and self.subspace.count >= SETTLED
        if not is_settled or self._closed - self.absorbed >= MOST_DEFERRED_SPECTRA:
            return False
        if not self.tracker.may_stay or self.gate.screen.wants_lesson or self.forgetting.is_due(self.tracker.position):
            return False
        backlog = self.subspace.deferred(spectra, self.brightness.weights(scales))
        if backlog is None or not self.conditioner.defer(spectra):
            return False
        self.subspace.backlog = backlog
        return True

    def _absorb(self, subspace: Subspace, spectra: Array, scales: Array) -> None:
        robust, k = METHODS[self.settings.method].robust_subspace, self.tracker.k
        rank = self.dimension.directions_to_keep(subspace, max(k, self.settings.least_components), for_nuisances=robust)
        weights = self.brightness.weights(scales) if robust else None
        subspace.absorb(spectra, rank, weights=weights, guarded=k - 1 if robust else 0)

    def _forget(self) -> None:
        absorbed, sample = self.absorbed, self.refiner.sample
        self.forgetting.move_on(absorbed)
        sample.forget(before=self.forgetting.oldest)
        self.tracker.relevant.forget(before=self.forgetting.oldest)
        self.subspace = Subspace.empty(self.bands)
        for rows in sample.parts():
            self._absorb(self.subspace, sample.spectra(rows), sample.scales[rows])
        self.forgetting.missing = absorbed - self.subspace.count
        self.conditioner.start_afresh()
        self.refiner.schedule.forgot(absorbed, refine_every=self.forgetting.refine_every)

    def _count(self, view: View) -> int:
        """How many components the spectra hold, under this view."""
        if not self.dimension.auto:
            known, k = self.settings.known, self.settings.least_components
            return k if known is None else count_with_known(view, known, k)
        return choose_k(
            view.subspace,
            found=self.above_noise(view),
            band_noise=self.gate.screen.band_noise * view.weights**2,
            normalized=self.brightness.normalize,
            current=self.tracker.k,
        )

    def above_noise(self, view: View, most: int | None = None) -> int:
        """How many of the view's directions, up to `most`, beat the residual's noise, and that of any counts."""
        screen, found = self.gate.screen, view.subspace.above_noise(most)
        if not (view.preprocessing.counts and screen.gain) or self.brightness.normalize:
            return found
        # Where most bands are empty, the noise lies within the subspace, and the residual is no measure of it.
        variances = screen.counting_noise(view.measured.mean / view.weights) * view.weights**2
        return view.subspace.above_uneven_noise(found, variances=GAIN_ERROR * variances)

    @classmethod
    def empty(cls, settings: Settings, bands: int) -> "Model":
        settings.check_bands(bands)
        method = METHODS[settings.method]
        allowed = tuple(method.treatments(settings, bands))
        return cls(
            settings=settings,
            gate=Gate(method.screen(settings, bands)),
            brightness=Brightness(settings.normalize is True),
            conditioner=Conditioner(allowed, preprocessing=allowed[0]),
            subspace=Subspace.empty(bands),
            dimension=Dimension(auto=settings.n_components == "auto"),
            tracker=Tracker(settings, method.policy, RelevantSet.empty(settings.least_components, bands)),
            refiner=method.refiner(settings).empty(settings, bands),
            forgetting=Forgetting(settings.memory),
        )

    @property
    def bands(self) -> int:
        return len(self.subspace.mean)

    @property
    def absorbed(self) -> int:
        """Usable spectra that the subspace has turned for."""
        return self.subspace.count + self.forgetting.missing

    @property
    def _closed(self) -> int:
        """Usable spectra before the current block."""
        return self.absorbed + (self.subspace.backlog.count if self.subspace.backlog else 0)

    @property
    def intake(self) -> Intake:
        return Intake(self.gate.screen, self.brightness)

    @property
    def view(self) -> View:
        return self.conditioner.view(self.subspace)

    @property
    def components(self) -> Array | None:
        if self.refiner.refined:
            return self.refiner.refined.components
        return self.tracker.vertices if self.settings.known is None else None

    @property
    def failure(self) -> str | None:
        return self.tracker.failure or self.refiner.failure

    @property
    def blocked(self) -> bool:
        """Whether a job must finish before `feed` is called again."""
        return self.tracker.schedule.is_blocking(self.tracker.pace)

    @property
    def behind(self) -> bool:
        """Whether catching up could bring the components further up to date."""
        return self.absorbed > 0 and self.refiner.is_behind(self.tracker.position)

    @property
    def n_pending(self) -> int:
        """Spectra seen that the components have yet to take into account."""
        if self.components is None:
            return 0
        if self.gate.held:
            return self.n_seen - self.refiner.schedule.previewed_at
        return self.refiner.pending(self.tracker.position)

    # Spectra

    def feed(self, spectra: Array, sources: Array | int = 0) -> int:
        """Take spectra from the front of a block, stopping where a job may fall due. Returns how many.

        `sources` numbers the instrument that they came from, or that of each.
        """
        sources = np.full(min(len(spectra), LARGEST_BLOCK), sources) if isinstance(sources, int) else sources
        if self.gate.screen.ready:
            seen = self._take(self.intake.clean(spectra[: min(self._room(), self.tracker.policy.lookahead)]), sources)
        else:
            seen = self.gate.hold(spectra, sources)
            if not self.gate.room:
                self._release_held(insist=False)
        self.n_seen += seen
        return seen

    def pass_over(self, count: int) -> None:
        """Count spectra that cannot be had, or that make the model fail."""
        self.gate.counts[Fault.SET_ASIDE] += count
        self.n_seen += count

    def flush(self) -> None:
        """Make a job due for whatever the components do not yet reflect."""
        if self.gate.held:
            self._release_held(insist=True)
        if self.block or self.subspace.backlog:
            self._close_block(last=True)
        if self.tracker.frame is not None:
            self.tracker.schedule.flush()
            self.refiner.schedule.flush(self.absorbed, solve_is_due=self.tracker.schedule.due)

    def catch_up(self) -> None:
        """The same in a pause, through an extra refinement."""
        if self.block or self.subspace.backlog:
            self._close_block()
        self.refiner.schedule.paused_at = self.absorbed

    def _room(self) -> int:
        return self._closed + block_size(self.subspace.count) - self.tracker.position

    def _release_held(self, insist: bool) -> None:
        """Unless told to insist, rejected spectra first make way for others, so that enough remain to compare."""
        held, sources = self.gate.release()
        cleaned = self.intake.clean(held)
        if insist or cleaned.usable.all():
            self._take(cleaned, sources)
        else:
            self.gate.count(cleaned.faults[~cleaned.usable])
            self.gate.hold(held[cleaned.usable], sources[cleaned.usable])

    # Jobs

    def wants_job(self, eager: bool = False) -> bool:
        """Whether a job is due. An `eager` caller gets a solve for any violation, if the policy allows."""
        if self.tracker.frame is None:
            return False
        return self.tracker.schedule.wants_solve(self.tracker.pace, eager) or self.refiner.is_due(self.absorbed)

    def wants_extra(self) -> bool:
        """Whether a refinement beyond the schedule is worth its while, to a caller who has the time."""
        if self.gate.held:
            return self.n_seen > self.refiner.schedule.previewed_at and sum(map(len, self.gate.held)) >= self.tracker.k
        solved = self.tracker.unmixing is not None and not self.tracker.schedule.due
        return solved and self.refiner.wants_extra(self.absorbed)

    def start_job(self) -> tuple[Job, Ticket]:
        """Starting changes nothing, so a job that is lost is simply started again. Run one at a time."""
        simplex, mark = self.tracker.start_job()
        if not self.refiner.is_due(self.absorbed):
            return Job(simplex, refinement=None), Ticket(mark)
        refinement, turn = self.refiner.start_job(
            self.view, self.absorbed, self.tracker, thorough=self.refiner.schedule.polish
        )
        return Job(simplex, refinement), Ticket(mark, turn)

    def start_extra(self) -> tuple["Job | Preview", Ticket]:
        """This may run beside a job, since it only refines."""
        if self.gate.held:
            return Preview(copy.deepcopy(self)), Ticket(mark=None, previews=self.n_seen)
        assert self.tracker.unmixing is not None
        refinement, turn = self.refiner.start_job(self.view, self.absorbed, self.tracker, thorough=True)
        return Job(self.tracker.unmixing, refinement), Ticket(mark=None, turn=turn)

    def end_job(self, ticket: Ticket, outcome: Outcome) -> None:
        if outcome.failure and outcome.failure != self.failure:
            log.warning("a solve failed, so the last good components stay: %s", outcome.failure)
        if ticket.mark:
            self.tracker.end_job(ticket.mark, outcome.unmixing, outcome.failure)
        if ticket.previews:
            self.refiner.end_preview(ticket.previews, outcome.refined)
        if ticket.turn:
            self.refiner.end_job(ticket.turn, outcome.refined, outcome.failure, self.tracker, extra=not ticket.mark)
        self.refiner.follow(self.tracker, self.conditioner.preprocessing)

    # Without a pool

    def consume(self, spectra: Array, source: int = 0) -> None:
        """Take every spectrum, running the jobs here and now."""
        self._run_due_jobs()
        while len(spectra):
            with uninterrupted():
                spectra = spectra[self.feed(spectra, source) :]
            self._run_due_jobs()

    def source(self, instrument: str | None) -> int:
        if instrument is None:
            return 0
        if str(instrument) not in self.instruments:
            self.instruments.append(str(instrument))
        return self.instruments.index(str(instrument)) + 1

    def settled(self) -> "Model":
        """A copy that reflects every spectrum so far. Looking can change only the order of later components."""
        unchanged_by_a_flush = *self.refiner.sample.chunks, *self.block.parts, self.tracker.relevant.spectra
        model = copy.deepcopy(self, memo={id(array): array for array in unchanged_by_a_flush})
        model._run_due_jobs()
        model.flush()
        model._run_due_jobs()
        if model.components is not None:
            refined = model.refiner.refined or Refined(
                model.components, EnclosingSimplex.label, model.conditioner.preprocessing
            )
            model.refiner.refined = refined.ordered_like(model.components if self.shown is None else self.shown)
            self.shown = model.components
        return model

    def _run_due_jobs(self) -> None:
        """Nobody sees the components before a flush, so an earlier refinement only names the estimator in use."""
        while self.wants_job():
            if not self.refiner.schedule.polish and self.refiner.is_due(self.absorbed) and self._leaves_only_noise:
                self.refiner.schedule.pass_over(self.absorbed)
            else:
                job, ticket = self.start_job()
                outcome = job.run()
                with uninterrupted():
                    self.end_job(ticket, outcome)

    @property
    def _leaves_only_noise(self) -> bool:
        """Then it does not matter which estimator is in use."""
        return can_judge(self.view, self.tracker.k) and misfit(self.view, self.tracker.k) < REVIEW_CHANGE


@dataclass(frozen=True)
class Preview:
    """First components for a slow instrument, from a copy of a model that still holds its first spectra back."""

    model: Model

    def run(self) -> Outcome:
        return Outcome(refined=self.model.settled().refiner.refined)
