"""The worker's logic, without sockets or clocks: events in, instructions out.

- Most slices of spectra go to the run that is least behind. So a slow instrument does not wait for the fast ones,
  and runs that are all behind end one after another, which keeps the pool busy and frees their memory early.
  The other slices go round in turn, so that no run starves.
- A run whose model raises, or that needs more than this worker has, is handed back to the broker; the others carry on.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from msgspec import UNSET

from ossmf.compatibility.older_brokers import check_serves_workers
from ossmf.compatibility.settings import FURTHER_SETTINGS
from ossmf.errors import RefusedError
from ossmf.wire import messages as m

from .abundances import Unmixer
from .flow_control import FlowControl
from .leased_run import LeasedRun
from .resource_errors import lack_in
from .schedules.resuming import Resuming
from .schedules.solving import Ending, Solve

log = logging.getLogger(__name__)

LARGE_BYTES = 2**18  # a report above this is announced
FEW_RUNS = 6  # that are behind; more share the time that these would spend on routine reports and checkpoints
IN_TURN = 4  # one slice in so many goes to the run that has waited longest
MOST_RESUMING = 16  # after a restart, many runs that will only be parked again need not be in memory at once


class Worker:
    def __init__(self, name: str, metrics_url: str | None = None) -> None:
        self.name, self._metrics_url = name, metrics_url
        self._leases: dict[str, m.Lease] = {}  # each is in one of the next three, or waits its turn to resume
        self._resuming: dict[str, Resuming] = {}
        self.holdings: dict[str, LeasedRun] = {}
        self._abandoned: dict[str, m.Abandon] = {}
        self._line, self._unmixer = FlowControl(), Unmixer(name)
        self._ready = False
        self._trouble: str | None = None
        self._out: list[m.Message | Solve] = []
        self._now, self._slices = 0.0, 0

    @property
    def can_check(self) -> bool:
        return any(holding.can_check for holding in self.holdings.values())

    def become_ready(self, trouble: str | None = None) -> None:
        """It has compiled. While its pool has `trouble`, it takes no runs all the same."""
        if (self._ready, self._trouble) != (trouble is None, trouble):
            self._ready, self._trouble, self._line.beat_at = trouble is None, trouble, 0.0

    def receive(self, message: m.Message, now: float) -> None:
        self._now = now
        match message:
            case m.Leases():
                self._hold(message, now)
            case m.Error(code="forbidden" | "limit"):
                raise RefusedError(message.message, message.code)
            case m.Error():
                log.warning("the broker refused a message: %s", message.message)
            case m.Unmix():
                self._out.append(self._unmixer.answer(message))
            case m.Records() if holding := self.holdings.get(message.lease):
                with self._guard(message.lease):
                    holding.enqueue(message, now)
            case m.Checkpoint() if resuming := self._resuming.get(message.lease):
                with self._guard(message.lease):
                    if model := resuming.receive(message, now):
                        lease = self._leases[message.lease]
                        self.holdings[lease.lease] = LeasedRun(lease, model, line=self._line, emit=self._emit, now=now)
                        del self._resuming[lease.lease]

    def check(self) -> int:
        """Give one run a slice. Returns how many spectra were checked."""
        if not (waiting := [name for name, holding in self.holdings.items() if holding.can_check]):
            return 0
        self._slices += 1
        is_in_turn = self._slices % IN_TURN == 0
        name = waiting[0] if is_in_turn else min(waiting, key=lambda name: self.holdings[name].lag)
        self.holdings[name] = holding = self.holdings.pop(name)
        with self._guard(name):
            return holding.check()
        return 0

    def solved(self, solve: Solve, ending: Ending) -> None:
        holding = self.holdings.get(solve.lease)
        if holding and holding.solving.awaits(solve):
            with self._guard(solve.lease):
                holding.solved(solve, ending)

    def advance(self, now: float) -> tuple[list[m.Message | Solve], float]:
        """The instructions to carry out, and the time by which to call again."""
        self._now, line = now, self._line
        if line.is_beat_due(now):
            self._beat()
        line.awaited = sum(resuming.pulling.awaited for resuming in self._resuming.values())
        line.awaited += sum(holding.fetching.pulling.awaited for holding in self.holdings.values())
        for resuming in self._resuming.values():
            self._out += resuming.requests(now)
        wake_at = line.beat_at
        # Extra refinement waits while spectra do. The run that has waited longest for it comes first.
        spare = not self.can_check and not any(one.solving.extra for one in self.holdings.values())
        crowding = max(sum(not one.fetching.caught_up for one in self.holdings.values()) / FEW_RUNS, 1)
        for holding in sorted(self.holdings.values(), key=lambda one: one.solving.extra_at):
            with self._guard(holding.lease.lease):
                wake_at = min(wake_at, holding.advance(now, spare=spare, crowding=crowding))
                spare &= holding.solving.extra is None
        return self._drain(), wake_at

    def shed(self, error: MemoryError) -> None:
        """Memory has run out outside any one run, so the largest must go."""
        if not (held := [self._leases[name] for name in (*self.holdings, *self._resuming)]):
            raise error
        self._abandon(max(held, key=lambda lease: lease.bands).lease, error)

    def leave(self) -> list[m.Message]:
        """The messages that hand every run back to the broker."""
        for name, holding in list(self.holdings.items()):
            with self._guard(name):
                holding.hand_over()
        self._out.append(m.Heartbeat(worker=self.name, ready=False, leaving=True))
        return [item for item in self._drain() if isinstance(item, m.Message)]

    def _emit(self, item: m.Message | Solve) -> None:
        size = _bytes_of(item)
        if size > LARGE_BYTES and isinstance(item, m.Report):
            self._beat(follows=size)
        self._out.append(item)
        self._line.sent += size
        if self._line.is_beat_due(self._now):
            self._beat()

    def _beat(self, follows: int = 0) -> None:
        heartbeat = m.Heartbeat(
            id=self._line.beat(self._now),
            worker=self.name,
            ready=self._ready,
            metrics_url=self._metrics_url,
            trouble=self._trouble and self._trouble[:1000],
            follows=follows,
            dialect=m.DIALECT,
            further_settings=FURTHER_SETTINGS or UNSET,
        )
        self._out.append(heartbeat)

    def _drain(self) -> list[m.Message | Solve]:
        out, self._out = self._out, []
        return out

    def _hold(self, given: m.Leases, now: float) -> None:
        check_serves_workers(given)
        self._line.answered(given.id, now)
        leases = {lease.lease: lease for lease in given.leases}
        for name in self._leases.keys() - leases.keys():
            self._drop(name)
        self._leases = leases
        idle = sum(leases[name].idle for name in (*self.holdings, *self._resuming))
        for name, lease in leases.items():
            if holding := self.holdings.get(name):
                with self._guard(name):
                    holding.renew(lease, want_checkpoint=given.want_checkpoints, now=now)
            elif name in self._abandoned:
                self._out.append(self._abandoned[name])
            elif name not in self._resuming and not (lease.idle and idle >= MOST_RESUMING):
                self._resuming[name] = Resuming(lease, self._line)
                idle += lease.idle

    def _drop(self, name: str) -> None:
        for place in self._resuming, self.holdings, self._abandoned:
            place.pop(name, None)

    def _abandon(self, name: str, error: Exception) -> None:
        self._drop(name)
        lease, lack = self._leases[name], lack_in(error)
        if lack:
            log.error("run %d of %r is handed back, with nothing lost: %s", lease.run, lease.stream, lack)
        else:
            log.error("run %d of %r failed, and will be tried again: %r", lease.run, lease.stream, error)
        self._abandoned[name] = m.Abandon(lease=name, lack=lack and lack[:1000])
        self._out.append(self._abandoned[name])

    @contextmanager
    def _guard(self, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._abandon(name, error)


def _bytes_of(item: m.Message | Solve) -> int:
    """Roughly, and only of those that may be large."""
    match item:
        case m.Checkpoint():
            return sum(part.nbytes for part in item.parts)
        case m.Report():
            arrays = item.update.components, item.relevant, item.intake
            return 1000 + sum(array.nbytes for array in arrays if array is not None)
    return 0
