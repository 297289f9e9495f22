"""Decide when a worker reports a run's update to the broker, and what goes along with it.

- New components go out at once, unless spectra are queueing. Any other change waits a little for more.
- The abundances of the relevant set go along when the components change, and now and then otherwise.
- The screen, which abundances need, goes along each time that the run has doubled, and now and then otherwise.
- A report that the broker has not accepted is repeated. The final one is repeated until the lease ends.
"""

import io
import math

import msgspec
import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.online.model import Model
from ossmf.core.online.summarising import relevant_abundances, summarise
from ossmf.core.summary import Summary, values_of
from ossmf.storage.models import write_cleaner
from ossmf.wire import messages as m
from ossmf.wire.update import Update

REPORT_SECONDS = 0.1
# A report of mere counts also waits this long for a solve that has just begun, whose update it would delay.
SOLVE_WAIT_SECONDS = REPORT_SECONDS / 4
RELEVANT_SECONDS = 1.0
SCREEN_SECONDS = 10.0
REPEAT_SECONDS = 0.5  # Repeats are spaced out, since a broker with a full disk accepts no report.


class ReportSchedule:
    """The schedule makes a run's `Report` messages, and keeps the last one in case it has to be repeated."""

    def __init__(self, lease: m.Lease) -> None:
        self._lease = lease
        self._last_report: m.Report | None = None
        self._sent_at = -math.inf
        # These two say what has happened since the last report.
        self._has_changed = False
        self._has_solved = False
        # These were the components when the relevant set last went along.
        self._components_at_relevant: Array | None = None
        self._relevant_due_at = -math.inf
        # These two say when the screen last went along, and how many spectra the model had absorbed by then.
        self._screen_sent_at = -math.inf
        self._count_at_screen = 0
        self._set_aside: list[tuple[int, int]] = []

    @property
    def has_sent_final(self) -> bool:
        return self._last_report is not None and self._last_report.update.final

    @property
    def is_all_accepted(self) -> bool:
        """Whether the broker has accepted the last report, and nothing has changed since."""
        return not self._has_changed and (self._last_report is None or self._lease.reported >= self._last_report.serial)

    def note_change(self) -> None:
        self._has_changed = True

    def note_solve(self) -> None:
        self._has_changed = self._has_solved = True

    def note_set_aside(self, first: int, count: int) -> None:
        self._set_aside.append((first, first + count))

    def due_at(self, now: float, *, is_caught_up: bool, solving_since: float, interval_factor: float = 1) -> float:
        """Return the time of the next report. `solving_since` is minus infinity while no solve is in the pool."""
        if not self._has_changed:
            return math.inf
        routine_at = self._sent_at + interval_factor * REPORT_SECONDS
        if self._has_solved and (is_caught_up or now >= routine_at):
            return now
        return max(routine_at, solving_since + SOLVE_WAIT_SECONDS)

    def report(self, model: Model, now: float, *, final: bool) -> m.Report:
        """Make the next report, and count it as sent."""
        self._has_changed = self._has_solved = False
        lease = self._lease
        update = Update(
            stream=lease.stream,
            run=lease.run,
            final=final,
            checksum=model.checksum,
            n_pending=0 if final else model.n_pending,
            **values_of(summarise(model), Summary),
        )
        relevant = None
        if final or update.components is not self._components_at_relevant or now >= self._relevant_due_at:
            relevant = relevant_abundances(model)
            self._components_at_relevant = model.components
            self._relevant_due_at = now + RELEVANT_SECONDS
        screen = None
        if final or self._is_screen_due(model, now):
            screen = _saved_screen(model)
            self._screen_sent_at = now
            self._count_at_screen = model.n_absorbed
        report = m.Report(
            lease=lease.lease,
            serial=self._next_serial(),
            update=update,
            relevant=relevant,
            intake=screen,
            set_aside=list(self._set_aside),
        )
        self._last_report = report
        self._sent_at = now
        return report

    def repeat(self, renewed_lease: m.Lease, *, settled_at: float, now: float) -> m.Report | None:
        """Return the last report again, if the broker has had time to accept it and the lease shows that it has not."""
        self._lease = renewed_lease
        if self._last_report is None or settled_at - self._sent_at < REPEAT_SECONDS:
            return None
        if renewed_lease.reported == self._last_report.serial and not self.has_sent_final:
            return None
        self._last_report = msgspec.structs.replace(self._last_report, serial=self._next_serial())
        self._sent_at = now
        return self._last_report

    def _is_screen_due(self, model: Model, now: float) -> bool:
        if model.n_absorbed == self._count_at_screen:
            return False
        return model.n_absorbed >= 2 * self._count_at_screen or now >= self._screen_sent_at + SCREEN_SECONDS

    def _next_serial(self) -> int:
        return max(self._last_report.serial if self._last_report else 0, self._lease.reported) + 1


def _saved_screen(model: Model) -> Array:
    """Return the bytes of the model's `SpectrumCleaner`, which the protocol calls its screen."""
    file = io.BytesIO()
    write_cleaner(model.cleaner, file)
    return np.frombuffer(file.getbuffer(), np.uint8)
