"""What refinement keeps between its jobs."""

from dataclasses import dataclass, field, replace

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.known.all_known import as_given, quantified
from ossmf.core.known.placement import Held
from ossmf.core.known.presence import presence
from ossmf.core.preprocessing.steps import Preprocessing
from ossmf.core.preprocessing.subspace_view import View
from ossmf.core.refinement.estimators.without_fit import EnclosingSimplex
from ossmf.core.refinement.observations import observe
from ossmf.core.refinement.refined_components import Refined
from ossmf.core.settings.validation import Settings
from ossmf.core.simplex.tracker import Tracker
from ossmf.core.stream.job_schedule import RefinementSchedule, Turn
from ossmf.core.stream.uniform_sample import Sample
from ossmf.core.subspace.frame import Frame

from .refinement_job import Refinement


@dataclass
class Refiner:
    sample: Sample
    schedule: RefinementSchedule = field(default_factory=RefinementSchedule)
    refined: Refined | None = None
    refined_from: Array | None = None  # the enclosing simplex's vertices at the time
    failure: str | None = None  # why the latest refinement failed

    @classmethod
    def empty(cls, settings: Settings, bands: int) -> "Refiner":
        return cls(Sample.empty(bands))

    def keep(self, block: Array, *, positions: Array, scales: Array, sources: Array, last: bool) -> None:
        self.sample.add(block, positions=positions, scales=scales, sources=sources, last=last)

    def note_block(self, view: View, tracker: Tracker) -> None:
        """The subspace has absorbed one."""

    def is_due(self, absorbed: int) -> bool:
        return self.schedule.is_due(absorbed)

    def wants_extra(self, absorbed: int) -> bool:
        return self.schedule.wants_extra(absorbed)

    def is_behind(self, position: int) -> bool:
        return self.schedule.is_behind(position)

    def pending(self, position: int) -> int:
        """Usable spectra that have come since the last thorough refinement began."""
        return position - self.schedule.tried_at

    def start_job(self, view: View, absorbed: int, tracker: Tracker, thorough: bool) -> tuple[Refinement, Turn]:
        assert tracker.frame is not None
        relevant = tracker.relevant.stored() if absorbed > len(self.sample) else np.zeros((0, len(view.weights)))
        refinement = Refinement(
            observe(view, tracker.frame, self.sample, relevant),
            previous_estimator=self.refined.estimator if self.refined else EnclosingSimplex(),
            thorough=thorough,
            unit_sums=tracker.settings.normalize is True and view.preprocessing.cone,
            held=_held(view, tracker.frame, tracker.settings),
        )
        return refinement, Turn(absorbed, thorough)

    def end_job(self, turn: Turn, refined: Refined | None, failure: str | None, tracker: Tracker, extra: bool) -> None:
        if not self.schedule.is_overtaken(turn):
            self.failure = failure
            if refined and tracker.vertices is not None:
                first = tracker.vertices if refined.known_misfit is None else refined.components
                self.refined = refined.ordered_like(self.refined.components if self.refined else first)
                self.refined_from = tracker.vertices
        self.schedule.ended(turn, succeeded=refined is not None, extra=extra)

    def end_preview(self, seen: int, refined: Refined | None) -> None:
        """Its components stand until the first refinement."""
        self.schedule.previewed_at = seen
        if refined and not self.schedule.refined_at:
            self.refined = refined.ordered_like((self.refined or refined).components)

    def follow(self, tracker: Tracker, preprocessing: Preprocessing) -> None:
        """Tell the schedule how far the enclosing simplex has moved since the last refinement."""
        self.schedule.shift, self.schedule.outdated = 0.0, False
        if self.refined is None or tracker.frame is None or tracker.unmixing is None:
            return
        if self.refined_from is None or len(self.refined_from) != tracker.k or not self._suits(preprocessing):
            self.schedule.outdated = True
        else:
            abundances = tracker.frame.points(self.refined_from) @ tracker.unmixing.T
            self.schedule.shift = float(np.abs(abundances - np.eye(tracker.k)).max())

    def _suits(self, preprocessing: Preprocessing) -> bool:
        """Known spectra may have made a cone of a simplex."""
        assert self.refined is not None
        used = self.refined.preprocessing
        return used == preprocessing or (
            self.refined.known_misfit is not None and used == replace(preprocessing, cone=True)
        )


def _held(view: View, frame: Frame, settings: Settings) -> Held | None:
    if settings.known is None:
        return None
    wanted = None if settings.n_components == "auto" else settings.n_components
    found = presence(view, settings.known, found=frame.k, wanted=wanted)
    return Held.of(settings.known, found, view=view, frame=frame, may_be_cone=settings.normalize == "auto")


class _WithoutJobs(Refiner):
    def is_due(self, absorbed: int) -> bool:
        return False

    def wants_extra(self, absorbed: int) -> bool:
        return False

    def is_behind(self, position: int) -> bool:
        return False

    def pending(self, position: int) -> int:
        return 0


class Unrefined(_WithoutJobs):
    """The published method's: its components are the vertices of the enclosing simplex."""

    def keep(self, block: Array, *, positions: Array, scales: Array, sources: Array, last: bool) -> None:
        pass


class Quantifier(_WithoutJobs):
    """For K known spectra, which are the components from the start."""

    @classmethod
    def empty(cls, settings: Settings, bands: int) -> "Refiner":
        assert settings.known is not None
        return cls(
            Sample.empty(bands), refined=as_given(settings.known, Preprocessing(cone=settings.normalize == "auto"))
        )

    def note_block(self, view: View, tracker: Tracker) -> None:
        settings = tracker.settings
        assert settings.known is not None
        known = settings.known
        if settings.normalize is True and (known.sum(axis=1) > 0).all():
            known = known / known.sum(axis=1, keepdims=True)
        may_be_cone = settings.normalize == "auto"
        self.refined = quantified(known, view, varies=tracker.frame is not None, may_be_cone=may_be_cone)
