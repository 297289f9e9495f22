"""Ask the broker something, again and again until it answers."""

import itertools
import logging
import math
import time
from collections.abc import Callable, Iterator
from typing import Self

from ..core.arrays import Array
from ..core.settings import ASSUMPTIONS, Settings
from ..errors import RefusedError, UnavailableError
from ..wire import messages as m
from ..wire.address import Endpoint
from ..wire.settings import as_first_release, in_full
from ..wire.sockets import Connection
from ..wire.update import Update

log = logging.getLogger(__name__)

FIRST_CONTACT_SECONDS = 5.0
READ_SECONDS = 20.0
AWAY_SECONDS = 5.0  # of silence, after which a client warns
RESEND_SECONDS = m.HOLD_SECONDS + 1


def no_broker(address: str, seconds: float) -> UnavailableError:
    return UnavailableError(
        f"no answer from a broker at {address} in {seconds:g} s: check the address, or start one with `ossmf up`"
    )


def no_worker(address: str, seconds: float, consequence: str) -> UnavailableError:
    return UnavailableError(
        f"no worker has connected to the broker at {address} in {seconds:g} s, so {consequence}. "
        "Start one with `ossmf worker`"
    )


class Requests:
    """Every request of the protocol is safe to repeat, which is all the recovery that a client needs."""

    def __init__(self, broker: Endpoint) -> None:
        self._connection = Connection(broker)
        self.address = self._connection.address
        self._ids = itertools.count(1)
        self._request: m.Message | None = None
        self._resend_at = 0.0

    def begin(self, request: m.Message) -> None:
        """Make this the request that `reply` waits on. Replies to earlier ones are dropped."""
        request.id = next(self._ids)
        self._request, self._resend_at = request, 0.0

    def reply(self, seconds: float, resend_every: float = RESEND_SECONDS) -> m.Message | None:
        assert self._request is not None
        deadline = time.monotonic() + seconds
        while True:
            if time.monotonic() >= self._resend_at:
                self._connection.send(self._request)
                self._resend_at = time.monotonic() + resend_every
            wait = min(deadline, self._resend_at) - time.monotonic()
            if not self._connection.socket.poll(math.ceil(min(max(wait, 0), 0.25) * 1000)):
                self._connection.check_admission()
            for message in self._connection.receive():
                if message.id == self._request.id:
                    if isinstance(message, m.Error):
                        raise RefusedError(message.message, message.code)
                    return message
            if time.monotonic() >= deadline:
                return None

    def ask(self, request: m.Message, timeout: float) -> m.Message:
        self.begin(request)
        return self._insist(timeout)

    def _insist(self, timeout: float, resend_every: float = RESEND_SECONDS) -> m.Message:
        if (reply := self.reply(timeout, resend_every)) is None:
            self._connection.check_admission(gave_up=True)
            raise no_broker(self.address, timeout)
        return reply

    def open(
        self, stream: str, settings: Settings, *, bands: int | None, axis: Array | None, timeout: float
    ) -> m.Opened:
        """A broker of the first release cannot read these settings, and is asked again in its own terms."""
        request = m.Open(stream=stream, settings=in_full(settings), bands=bands, axis=axis)
        try:
            opened = self.ask(request, timeout)
        except RefusedError as error:
            if error.code != "malformed" or "$.settings" not in str(error):
                raise
            too_old = f"the broker at {self.address} is of an earlier release"
            if settings.baseline is True or settings.counts is True:
                raise RefusedError(f"{too_old}, without baseline=True or counts=True: upgrade it", "invalid") from None
            request.settings = as_first_release(settings)
            opened = self.ask(request, timeout)
            if bands and (undecided := [name for name in ASSUMPTIONS if settings.switch(name) == "auto"]):
                log.warning("%s, so 'auto' means off for %s", too_old, ", ".join(undecided))
        assert isinstance(opened, m.Opened)
        return opened

    def status(self, timeout: float = FIRST_CONTACT_SECONDS) -> m.StatusReport:
        report = self.ask(m.Status(), timeout)
        assert isinstance(report, m.StatusReport)
        return report

    def recall(self, stream: str, run: int | None, history_after: int = 0) -> m.Record:
        request = m.Recall(stream=stream, run=run, history_after=history_after, knows_assumptions=True)
        record = self.ask(request, FIRST_CONTACT_SECONDS)
        assert isinstance(record, m.Record)
        return record

    def spectra(self, stream: str, run: int, start: int, stop: int) -> Iterator[tuple[Array, Array | None]]:
        """A run's logged (spectra, coords), block by block."""
        while start < stop:
            page = self.ask(m.Read(stream=stream, run=run, position=start), READ_SECONDS)
            assert isinstance(page, m.Page)
            if page.position != start or not page.blocks:
                raise RefusedError(
                    f"spectrum {start} of run {run} of {stream!r} has just expired from the log", "expired"
                )
            for block in page.blocks:
                if count := min(len(block.spectra), stop - start):
                    yield block.spectra[:count], None if block.coords is None else block.coords[:count]
                    start += count

    def finish(self, request: m.Finish, timeout: float, progress: Callable[[int, int], None] | None = None) -> Update:
        """End a run and wait for its final update, for as long as the broker has a worker."""
        self.begin(request)
        staffed_at = time.monotonic()
        while isinstance(reply := self._insist(timeout, resend_every=0.25), m.Finishing):
            if progress:
                progress(reply.n_seen, reply.n_logged)
            if reply.workers:
                staffed_at = time.monotonic()
            elif time.monotonic() - staffed_at > timeout:
                consequence = f"{request.stream!r} has no result yet; its {reply.n_logged} spectra are logged"
                raise no_worker(self.address, timeout, consequence)
        assert isinstance(reply, m.Finished)
        return reply.update

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
