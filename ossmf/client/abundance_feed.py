"""The feed of one run's abundances."""

import logging
import time

from ossmf.errors import UnavailableError
from ossmf.wire import messages as m
from ossmf.wire.abundances import Abundances
from ossmf.wire.address import Endpoint

from .feed import Feed
from .requests import AWAY_SECONDS

log = logging.getLogger(__name__)


class AbundanceFeed(Feed[Abundances]):
    def __init__(self, broker: Endpoint, stream: str, *, run: int | None, start: int | None, timeout: float) -> None:
        self._stream, self._run, self._start = stream, run, start
        self._log: str | None = None
        self._hindered_at: float | None = None
        self._has_warned = False
        super().__init__(broker, timeout)

    def _request(self, wait: float) -> m.Message:
        return m.FollowAbundances(stream=self._stream, run=self._run, start=self._start, wait=wait, log=self._log)

    def _take(self, reply: m.Message) -> None:
        assert isinstance(reply, m.Unmixed)
        self._run, self._start, self._log, self._ended = reply.run, reply.start, reply.log, reply.end
        if reply.block is not None:
            self._ready.append(reply.block)
        if reply.hindrance:
            self._bear(f"the spectra of {self._stream!r} cannot be unmixed just now: {reply.hindrance}")
        else:
            self._hindered_at, self._has_warned = None, False

    def _bear(self, hindrance: str) -> None:
        now = time.monotonic()
        self._hindered_at = self._hindered_at or now
        if now - self._hindered_at > self._timeout:
            self._hindered_at = None
            raise UnavailableError(hindrance)
        if now - self._hindered_at > AWAY_SECONDS and not self._has_warned:
            self._has_warned = True
            log.warning("%s; still trying", hindrance)
