"""`Subscriber`: what a program that follows the feed uses."""

import math
import os
import weakref

from ossmf.errors import InputError
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.update import Update

from .abundance_feed import AbundanceFeed
from .feed import Feed


class Subscriber(Feed[Update]):
    """Iterate over updates, with `for` or `async for`: the current state first, then each change.

    A subscriber that falls behind gets each run's latest state, and never misses a final update.

    Parameters
    ----------
    broker : such as "tcp://127.0.0.1:5570"; None means OSSMF_BROKER, or that default.
    stream : one stream's name, or None for every stream. It need not exist yet.
    run : follow only this run of the stream, however old. Iteration ends with its final update.
    key : a key file from `ossmf keygen`; None means OSSMF_KEY, or no key.
    timeout : raise UnavailableError once the broker has been away this many seconds. By default the
        subscriber logs a warning and waits for it to come back. A broker that is absent at the start
        is always an error. A key that stops being listed gives RefusedError after this long, or 20 s by default.
    """

    def __init__(
        self,
        broker: str | None = None,
        stream: str | None = None,
        *,
        run: int | None = None,
        key: str | os.PathLike[str] | None = None,
        timeout: float | None = None,
    ) -> None:
        if stream is not None:
            limits.check_name(stream)
        if not (timeout is None or timeout > 0):
            raise InputError("timeout must be above zero, or None")
        self._stream, self._run = stream, run
        self._cursor: str | None = None
        self._others: weakref.WeakSet[AbundanceFeed] = weakref.WeakSet()
        super().__init__(Endpoint.of(broker, key), math.inf if timeout is None else timeout)

    def abundances(self, start: int | None = None) -> AbundanceFeed:
        """Iterate over `Abundances`: every spectrum of one run, in order and in blocks, until that run ends.

        It begins at the position `start` of the stream's latest run, or of this subscriber's `run`. By default it
        begins with the next spectrum to arrive, be that in the next run. What it returns also has `get(timeout)`.
        """
        if self._closed:
            raise InputError("this subscriber is closed")
        if self._stream is None:
            raise InputError("abundances are those of one stream: give the subscriber its name")
        start = None if start is None else limits.as_whole(start, "start", least=0)
        feed = AbundanceFeed(self._broker, self._stream, run=self._run, start=start, timeout=self._timeout)
        self._others.add(feed)
        return feed

    def close(self) -> None:
        for other in self._others:
            other.close()
        super().close()

    def _request(self, wait: float) -> m.Message:
        return m.Follow(stream=self._stream, run=self._run, cursor=self._cursor, wait=wait)

    def _take(self, reply: m.Message) -> None:
        assert isinstance(reply, m.Updates)
        self._ready.extend(reply.updates)
        self._ended = self._run is not None and any(update.final for update in reply.updates)
        self._cursor = reply.cursor
