"""The worker's logic, without sockets or clocks: events in, instructions out.

Runs take turns, one slice of spectra each, so a busy one does not starve another. A run whose model
raises is handed back to the broker; the others carry on.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from ossmf.errors import RefusedError
from ossmf.wire import messages as m

from .holding import Holding
from .solving import Ending, Solve

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 1.0


class Worker:
    def __init__(self, name: str, metrics_url: str | None = None) -> None:
        self.name, self._metrics_url = name, metrics_url
        self.holdings: dict[str, Holding] = {}
        self._ready = False
        self._heartbeat_at = 0.0
        self._abandoned: set[str] = set()
        self._out: list[m.Message | Solve] = []

    @property
    def can_check(self) -> bool:
        return any(holding.can_check for holding in self.holdings.values())

    def become_ready(self) -> None:
        self._ready, self._heartbeat_at = True, 0.0

    def receive(self, message: m.Message, now: float) -> None:
        if isinstance(message, m.Leases):
            self._hold(message, now)
        elif isinstance(message, m.Error) and message.code in ("forbidden", "limit"):
            raise RefusedError(message.message, message.code)
        elif isinstance(message, m.Error):
            log.warning("the broker refused a message: %s", message.message)
        elif isinstance(message, m.Records | m.Checkpoint) and (holding := self.holdings.get(message.lease)):
            with self._guard(holding):
                if isinstance(message, m.Records):
                    holding.enqueue(message, now)
                else:
                    holding.restore(message, now)

    def check(self) -> int:
        """Give the next run in line one slice. Returns how many spectra were checked."""
        for name, holding in self.holdings.items():
            if holding.can_check:
                self.holdings[name] = self.holdings.pop(name)
                with self._guard(holding):
                    return holding.check()
                break
        return 0

    def solved(self, solve: Solve, ending: Ending) -> None:
        holding = self.holdings.get(solve.lease)
        if holding and holding.solving.awaits(solve):
            with self._guard(holding):
                holding.solved(solve, ending)

    def advance(self, now: float) -> tuple[list[m.Message | Solve], float]:
        """The instructions to carry out, and the time by which to call again."""
        if now >= self._heartbeat_at:
            self._heartbeat_at = now + HEARTBEAT_SECONDS
            self._out.append(m.Heartbeat(worker=self.name, ready=self._ready, metrics_url=self._metrics_url))
        wake_at = self._heartbeat_at
        # Extra refinement waits while spectra do. The run that has waited longest for it comes first.
        spare = not self.can_check and not any(one.solving.extra for one in self.holdings.values())
        for holding in sorted(self.holdings.values(), key=lambda one: one.solving.extra_at):
            with self._guard(holding):
                wake_at = min(wake_at, holding.advance(now, spare))
                spare &= holding.solving.extra is None
        return self._drain(), wake_at

    def leave(self) -> list[m.Message]:
        """The messages that hand every run back to the broker."""
        for holding in self.holdings.values():
            holding.checkpoint()
        self._out.append(m.Heartbeat(worker=self.name, ready=False, leaving=True))
        return [item for item in self._drain() if isinstance(item, m.Message)]

    def _drain(self) -> list[m.Message | Solve]:
        out = self._out.copy()
        self._out.clear()
        return out

    def _hold(self, given: m.Leases, now: float) -> None:
        listed = {lease.lease for lease in given.leases}
        self.holdings = {name: holding for name, holding in self.holdings.items() if name in listed}
        self._abandoned &= listed
        for lease in given.leases:
            if holding := self.holdings.get(lease.lease):
                with self._guard(holding):
                    holding.renew(lease, now)
                    if given.want_checkpoints:
                        holding.checkpoint(again=lease.checkpointed < holding.position)
            elif lease.lease in self._abandoned:
                self._out.append(m.Abandon(lease=lease.lease))
            else:
                self.holdings[lease.lease] = Holding(lease, self._out.append, now)

    @contextmanager
    def _guard(self, holding: Holding) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            lease = holding.lease
            log.error("run %d of %r failed, and will be tried again: %r", lease.run, lease.stream, error)
            del self.holdings[lease.lease]
            self._abandoned.add(lease.lease)
            self._out.append(m.Abandon(lease=lease.lease))
