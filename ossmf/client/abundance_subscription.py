"""Follow the abundances of one run."""

import logging
import time

from ossmf.errors import UnavailableError
from ossmf.wire import messages as m
from ossmf.wire.abundances import Abundances
from ossmf.wire.address import Endpoint

from .requests import WARN_AFTER_SECONDS
from .subscription import Subscription

log = logging.getLogger(__name__)


class AbundanceSubscription(Subscription[Abundances]):
    """`Subscriber.abundances` returns this iterator over the blocks of one run."""

    def __init__(self, broker: Endpoint, stream: str, *, run: int | None, start: int | None, timeout: float) -> None:
        self._stream = stream
        self._run = run
        self._start = start
        self._log_id: str | None = None
        self._stalled_since: float | None = None
        self._has_warned = False
        super().__init__(broker, timeout)

    def _next_request(self, wait: float) -> m.Message:
        return m.FollowAbundances(stream=self._stream, run=self._run, start=self._start, wait=wait, log=self._log_id)

    def _handle_reply(self, reply: m.Message) -> None:
        assert isinstance(reply, m.Unmixed)
        self._run, self._start, self._log_id = reply.run, reply.start, reply.log
        self._has_ended = reply.end
        if reply.block is not None:
            self._unread.append(reply.block)
        if reply.hindrance:
            self._note_stall(f"the spectra of {self._stream!r} cannot be unmixed just now: {reply.hindrance}")
        else:
            self._stalled_since = None
            self._has_warned = False

    def _note_stall(self, reason: str) -> None:
        """Warn once a stall has lasted a few seconds, and raise UnavailableError once it outlasts the timeout."""
        now = time.monotonic()
        self._stalled_since = self._stalled_since or now
        if now - self._stalled_since > self._timeout:
            self._stalled_since = None
            raise UnavailableError(reason)
        if now - self._stalled_since > WARN_AFTER_SECONDS and not self._has_warned:
            self._has_warned = True
            log.warning("%s; still trying", reason)
