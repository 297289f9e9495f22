"""What refinement keeps between its jobs."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..conditioning.treatment import Treatment
from ..conditioning.view import View
from ..schedule import RefinementSchedule, Turn
from ..scores import best_order
from ..simplex.tracker import Tracker
from .estimate import Refined
from .job import Refinement
from .observations import observe
from .sample import Sample


@dataclass
class Refiner:
    sample: Sample
    schedule: RefinementSchedule = field(default_factory=RefinementSchedule)
    refined: Refined | None = None
    refined_from: Array | None = None  # the enclosing simplex's vertices at the time
    failure: str | None = None  # why the latest refinement failed

    def keep(self, block: Array, scales: Array, first: int) -> None:
        self.sample.add(block, scales, first)

    def is_due(self, absorbed: int) -> bool:
        return self.schedule.is_due(absorbed)

    def wants_extra(self, absorbed: int) -> bool:
        return self.schedule.wants_extra(absorbed)

    def is_behind(self, position: int) -> bool:
        return self.schedule.is_behind(position)

    def start_job(self, view: View, absorbed: int, tracker: Tracker, thorough: bool) -> tuple[Refinement, Turn]:
        assert tracker.frame is not None
        relevant = tracker.relevant.stored() if absorbed > len(self.sample) else np.zeros((0, len(view.weights)))
        refinement = Refinement(
            observe(view, tracker.frame, self.sample, relevant),
            incumbent=self.refined.regime if self.refined else "none",
            thorough=thorough,
            unit_sums=tracker.settings.normalize is True and view.treatment.cone,
        )
        return refinement, Turn(absorbed, thorough)

    def end_job(self, turn: Turn, refined: Refined | None, failure: str | None, tracker: Tracker, extra: bool) -> None:
        if not self.schedule.is_overtaken(turn):
            self.failure = failure
            before = self.refined.components if self.refined else tracker.vertices
            if refined and before is not None:
                self.refined = refined.in_order(best_order(before, refined.components))
                self.refined_from = tracker.vertices
        self.schedule.ended(turn, succeeded=refined is not None, extra=extra)

    def end_preview(self, seen: int, refined: Refined | None) -> None:
        """Its components stand until the first refinement."""
        self.schedule.previewed_at = seen
        if refined and not self.schedule.refined_at:
            before = (self.refined or refined).components
            self.refined = refined.in_order(best_order(before, refined.components))

    def follow(self, tracker: Tracker, treatment: Treatment) -> None:
        """Tell the schedule how far the enclosing simplex has moved since the last refinement."""
        self.schedule.shift, self.schedule.outdated = 0.0, False
        if self.refined is None or tracker.frame is None or tracker.unmixing is None:
            return
        if self.refined_from is None or len(self.refined_from) != tracker.k or self.refined.treatment != treatment:
            self.schedule.outdated = True
        else:
            abundances = tracker.frame.points(self.refined_from) @ tracker.unmixing.T
            self.schedule.shift = float(np.abs(abundances - np.eye(tracker.k)).max())


class Unrefined(Refiner):
    """The published method's: its components are the vertices of the enclosing simplex."""

    def keep(self, block: Array, scales: Array, first: int) -> None:
        pass

    def is_due(self, absorbed: int) -> bool:
        return False

    def wants_extra(self, absorbed: int) -> bool:
        return False

    def is_behind(self, position: int) -> bool:
        return False
