"""`Subscriber`: what a program that follows the feed uses."""

import logging
import math
import os
import time
from collections import deque
from typing import Self

from ..errors import InputError
from ..wire import limits
from ..wire import messages as m
from ..wire.address import Endpoint
from ..wire.update import Update
from .requests import AWAY_SECONDS, FIRST_CONTACT_SECONDS, Requests

log = logging.getLogger(__name__)

_GRACE_SECONDS = 0.5  # for an answer to travel
_UNLISTED_SECONDS = 20.0  # after which a key has been taken away on purpose


class Subscriber:
    """Iterate over updates: the current state first, then each change.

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
        self._stream, self._run = stream, run
        self._timeout = math.inf if timeout is None else timeout
        if not self._timeout > 0:
            raise InputError("timeout must be above zero, or None")
        self._cursor: str | None = None
        self._ready: deque[Update] = deque()
        self._asked_by: int | None = None  # the process whose request is still to be answered
        self._ended = self._closed = self._away = False
        self._requests = Requests(Endpoint.of(broker, key))
        try:
            patience = min(self._timeout, FIRST_CONTACT_SECONDS)
            self._take(self._requests.ask(m.Follow(stream=stream, run=run), patience))
        except BaseException:
            self.close()
            raise

    def get(self, timeout: float | None = None) -> Update | None:
        """The next update, or None if `timeout` seconds pass without one."""
        if self._closed:
            raise InputError("this subscriber is closed")
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._ready and not self._ended:
            wait = min(max(deadline - time.monotonic(), 0.0), m.HOLD_SECONDS)
            if reply := self._next_reply(wait):
                self._take(reply)
            elif self._requests.silence > AWAY_SECONDS and not (self._away or self._requests.connection.obstacle):
                self._away = True
                log.warning("no answer from the broker at %s; still trying", self._requests.address)
            if time.monotonic() >= deadline:
                break
        return self._ready.popleft() if self._ready else None

    def close(self) -> None:
        self._closed = True
        self._requests.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Update:
        if self._closed or (update := self.get()) is None:
            raise StopIteration
        return update

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take(self, reply: m.Message) -> None:
        assert isinstance(reply, m.Updates)
        if self._away:
            log.warning("the broker at %s is back", self._requests.address)
        self._away, self._asked_by = False, None
        self._ready.extend(reply.updates)
        self._ended = self._run is not None and any(update.final for update in reply.updates)
        self._cursor = reply.cursor

    def _next_reply(self, wait: float) -> m.Message | None:
        # Asking only when the reader wants more is what gives a slow reader the latest state.
        if self._asked_by != os.getpid():
            hold = min(wait, self._timeout / 2)  # a request that is held must not pass for silence
            self._requests.begin(m.Follow(stream=self._stream, run=self._run, cursor=self._cursor, wait=hold))
            self._asked_by = os.getpid()
        timeout, obstacle = self._timeout, self._requests.connection.obstacle
        if timeout == math.inf and obstacle and obstacle.unlisted:
            timeout = _UNLISTED_SECONDS
        try:
            return self._requests.reply(wait + _GRACE_SECONDS, timeout)
        except BaseException:
            self._asked_by = None
            raise
