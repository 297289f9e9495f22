"""What a worker tells the broker about one run, and when.

- New components go out at once, unless spectra are queueing. Any other change waits a little for more.
- The relevant points go along when the components change, and now and then otherwise.
- The screen, which abundances need, goes along each time that the run has doubled, and now and then otherwise.
- A report that the broker has not accepted is repeated. The final one is, until the lease ends.
"""

import io
import math

import msgspec
import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.online.model import Model
from ossmf.core.online.summarising import relevant_abundances, summarise
from ossmf.core.summary import Summary, values_of
from ossmf.storage.models import write_intake
from ossmf.wire import messages as m
from ossmf.wire.update import Update

REPORT_SECONDS = 0.1
# Mere counts also wait this long for a solve that has just begun, whose update they would delay.
SOLVE_SECONDS = REPORT_SECONDS / 4
RELEVANT_SECONDS = 1.0
SCREEN_SECONDS = 10.0
REPEAT_SECONDS = 0.5  # a broker with a full disk accepts none


class Reporting:
    def __init__(self, lease: m.Lease) -> None:
        self._lease = lease
        self._last: m.Report | None = None
        self._sent_at = -math.inf
        self._changed = self._solved = False  # since the last report
        self._drawn: Array | None = None  # the components when the relevant points last went along
        self._draw_at = -math.inf
        self._screened_at, self._screened_count = -math.inf, 0
        self._set_aside: list[tuple[int, int]] = []

    @property
    def finished(self) -> bool:
        return self._last is not None and self._last.update.final

    @property
    def is_accepted(self) -> bool:
        """The broker knows all that there is to tell."""
        return not self._changed and (self._last is None or self._lease.reported >= self._last.serial)

    def note_change(self) -> None:
        self._changed = True

    def note_solve(self) -> None:
        self._changed = self._solved = True

    def note_set_aside(self, first: int, count: int) -> None:
        self._set_aside.append((first, first + count))

    def due_at(self, now: float, *, caught_up: bool, solving_since: float, crowding: float = 1) -> float:
        """When to report. `solving_since` is minus infinity while no solve is in flight."""
        if not self._changed:
            return math.inf
        rested_at = self._sent_at + crowding * REPORT_SECONDS
        if self._solved and (caught_up or now >= rested_at):
            return now
        return max(rested_at, solving_since + SOLVE_SECONDS)

    def report(self, model: Model, now: float, *, final: bool) -> m.Report:
        self._changed = self._solved = False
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
        if final or update.components is not self._drawn or now >= self._draw_at:
            relevant = relevant_abundances(model)
            self._drawn, self._draw_at = model.components, now + RELEVANT_SECONDS
        intake = None
        if final or self._is_screen_due(model, now):
            intake, self._screened_at, self._screened_count = _saved_intake(model), now, model.absorbed
        report = m.Report(
            lease=lease.lease,
            serial=self._next_serial(),
            update=update,
            relevant=relevant,
            intake=intake,
            set_aside=list(self._set_aside),
        )
        self._last, self._sent_at = report, now
        return report

    def repeat(self, renewed: m.Lease, *, settled_at: float, now: float) -> m.Report | None:
        """The last report, if the broker has had time to accept it and the renewed lease shows that it has not."""
        self._lease = renewed
        if self._last is None or settled_at - self._sent_at < REPEAT_SECONDS:
            return None
        if renewed.reported == self._last.serial and not self.finished:
            return None
        self._last, self._sent_at = msgspec.structs.replace(self._last, serial=self._next_serial()), now
        return self._last

    def _is_screen_due(self, model: Model, now: float) -> bool:
        if model.absorbed == self._screened_count:
            return False
        return model.absorbed >= 2 * self._screened_count or now >= self._screened_at + SCREEN_SECONDS

    def _next_serial(self) -> int:
        return max(self._last.serial if self._last else 0, self._lease.reported) + 1


def _saved_intake(model: Model) -> Array:
    file = io.BytesIO()
    write_intake(model.intake, file)
    return np.frombuffer(file.getbuffer(), np.uint8)
