"""The base of the iterators over updates and over abundances."""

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

from .requests import FIRST_CONTACT_SECONDS, WARN_AFTER_SECONDS, Requests

log = logging.getLogger(__name__)

# An answer gets this long to travel, beyond the time for which the broker may hold the request.
_TRANSIT_SECONDS = 0.5
# A key that stays unlisted for this long has been removed on purpose.
_UNLISTED_KEY_SECONDS = 20.0

_Item = TypeVar("_Item")


class Subscription(ABC, Generic[_Item]):
    """This iterator asks the broker only when its reader wants more, and waits for a broker that has gone away."""

    def __init__(self, broker: Endpoint, timeout: float) -> None:
        self._broker = broker
        self._timeout = timeout
        self._unread: deque[_Item] = deque()
        # While a request is unanswered, this is the process that sent it. A forked child has to send its own.
        self._requesting_pid: int | None = None
        self._has_ended = False
        self._is_closed = False
        self._is_broker_away = False
        self._requests = Requests(broker)
        try:
            self._handle_reply(self._requests.ask(self._next_request(wait=0), min(timeout, FIRST_CONTACT_SECONDS)))
        except BaseException:
            self._requests.close()
            raise

    @abstractmethod
    def _next_request(self, wait: float) -> m.Message:
        """Return the request for the next items, which the broker may hold for `wait` seconds."""

    @abstractmethod
    def _handle_reply(self, reply: m.Message) -> None:
        """Append the reply's items to `_unread`, and set `_has_ended` if none will follow."""

    def get(self, timeout: float | None = None) -> _Item | None:
        """Wait for the next item, which is an `Update` or a block of `Abundances`, and return it.

        Parameters
        ----------
        timeout : float, optional
            The seconds to wait. By default there is no limit.

        Returns
        -------
        Update, Abundances or None
            The item, or None if the time passes without one or the feed has ended.

        Raises
        ------
        UnavailableError
            If the broker stays away for longer than the subscriber's own timeout.
        """
        if self._is_closed:
            raise InputError("this subscriber is closed")
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._unread and not self._has_ended:
            hold_seconds = min(max(deadline - time.monotonic(), 0.0), m.HOLD_SECONDS)
            self._poll(hold_seconds=hold_seconds, wait_seconds=hold_seconds + _TRANSIT_SECONDS)
            if time.monotonic() >= deadline:
                break
        return self._unread.popleft() if self._unread else None

    def close(self) -> None:
        """Disconnect from the broker, which ends the iteration."""
        self._is_closed = True
        self._requests.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> _Item:
        if self._is_closed or (item := self.get()) is None:
            raise StopIteration
        return item

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> _Item:
        """Wait for the next item without blocking the event loop. Nothing is lost if the wait is cancelled."""
        while not (self._is_closed or self._unread or self._has_ended):
            if not self._poll(hold_seconds=m.HOLD_SECONDS, wait_seconds=0):
                await self._requests.wait_until_readable()
        if self._is_closed or not self._unread:
            raise StopAsyncIteration
        return self._unread.popleft()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    def _poll(self, *, hold_seconds: float, wait_seconds: float) -> bool:
        """Handle the next reply, and log the broker's going and coming. Return whether there was a reply."""
        address = self._requests.address
        if reply := self._next_reply(hold_seconds=hold_seconds, wait_seconds=wait_seconds):
            if self._is_broker_away:
                log.warning("the broker at %s is back", address)
            self._is_broker_away = False
            self._requesting_pid = None
            self._handle_reply(reply)
        elif self._requests.silent_seconds > WARN_AFTER_SECONDS and not (
            self._is_broker_away or self._requests.connection.refusal
        ):
            self._is_broker_away = True
            log.warning("no answer from the broker at %s; still trying", address)
        return reply is not None

    def _next_reply(self, *, hold_seconds: float, wait_seconds: float) -> m.Message | None:
        """Send a request unless one is unanswered, and wait up to `wait_seconds` for the reply."""
        if self._requesting_pid != os.getpid():
            # The time for which the broker holds the request must not pass for silence.
            self._requests.begin(self._next_request(wait=min(hold_seconds, self._timeout / 2)))
            self._requesting_pid = os.getpid()
        timeout = self._timeout
        refusal = self._requests.connection.refusal
        if timeout == math.inf and refusal and refusal.is_key_unlisted:
            timeout = _UNLISTED_KEY_SECONDS
        try:
            return self._requests.wait_for_reply(wait_seconds, timeout=timeout)
        except BaseException:
            self._requesting_pid = None
            raise
