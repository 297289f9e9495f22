"""What a subscriber's two feeds share: asking only when the reader wants more, and bearing an absent broker."""

import logging
import math
import os
import time
from abc import ABC, abstractmethod
from collections import deque
from typing import Generic, Self, TypeVar

from ossmf.errors import InputError
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint

from .requests import AWAY_SECONDS, FIRST_CONTACT_SECONDS, Requests

log = logging.getLogger(__name__)

_GRACE_SECONDS = 0.5  # for an answer to travel
_UNLISTED_SECONDS = 20.0  # after which a key has been taken away on purpose

_Item = TypeVar("_Item")


class Feed(ABC, Generic[_Item]):
    def __init__(self, broker: Endpoint, timeout: float) -> None:
        self._broker, self._timeout = broker, timeout
        self._ready: deque[_Item] = deque()
        self._asked_by: int | None = None  # the process whose request is still to be answered
        self._ended = self._closed = self._away = False
        self._requests = Requests(broker)
        try:
            self._take(self._requests.ask(self._request(wait=0), min(timeout, FIRST_CONTACT_SECONDS)))
        except BaseException:
            self._requests.close()
            raise

    @abstractmethod
    def _request(self, wait: float) -> m.Message: ...

    @abstractmethod
    def _take(self, reply: m.Message) -> None: ...

    def get(self, timeout: float | None = None) -> _Item | None:
        """The next, or None if `timeout` seconds pass without one, or the feed has ended."""
        if self._closed:
            raise InputError("this subscriber is closed")
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._ready and not self._ended:
            wait = min(max(deadline - time.monotonic(), 0.0), m.HOLD_SECONDS)
            self._step(hold=wait, seconds=wait + _GRACE_SECONDS)
            if time.monotonic() >= deadline:
                break
        return self._ready.popleft() if self._ready else None

    def close(self) -> None:
        self._closed = True
        self._requests.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> _Item:
        if self._closed or (item := self.get()) is None:
            raise StopIteration
        return item

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> _Item:
        """It never blocks the event loop, and loses nothing if it is cancelled."""
        while not (self._closed or self._ready or self._ended):
            if not self._step(hold=m.HOLD_SECONDS, seconds=0):
                await self._requests.pause()
        if self._closed or not self._ready:
            raise StopAsyncIteration
        return self._ready.popleft()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    def _step(self, *, hold: float, seconds: float) -> bool:
        """Returns whether the broker has answered."""
        address = self._requests.address
        if reply := self._reply(hold=hold, seconds=seconds):
            if self._away:
                log.warning("the broker at %s is back", address)
            self._away, self._asked_by = False, None
            self._take(reply)
        elif self._requests.silence > AWAY_SECONDS and not (self._away or self._requests.connection.obstacle):
            self._away = True
            log.warning("no answer from the broker at %s; still trying", address)
        return reply is not None

    def _reply(self, *, hold: float, seconds: float) -> m.Message | None:
        if self._asked_by != os.getpid():
            self._requests.begin(self._request(min(hold, self._timeout / 2)))  # being held must not pass for silence
            self._asked_by = os.getpid()
        timeout, obstacle = self._timeout, self._requests.connection.obstacle
        if timeout == math.inf and obstacle and obstacle.unlisted:
            timeout = _UNLISTED_SECONDS
        try:
            return self._requests.reply(seconds, timeout)
        except BaseException:
            self._asked_by = None
            raise
