"""Send requests to the broker, wait for their replies, and repeat those that are lost."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Self

from ossmf.compatibility import older_brokers
from ossmf.errors import RefusedError, UnavailableError
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.connection import Connection
from ossmf.wire.update import Update

from .liveness_probe import LivenessProbe
from .loss_detector import LossDetector, new_request_id

# A first request has a short timeout, so that a wrong address shows quickly. Reading from the log has a longer one.
FIRST_CONTACT_SECONDS = 5.0
READ_SECONDS = 20.0
# A client warns once the broker has been silent for this long.
WARN_AFTER_SECONDS = 5.0
PING_AFTER_SECONDS = 0.5
# A request is repeated this long after an answer that means "not yet".
RETRY_SECONDS = 0.25
POLL_SECONDS = 0.25
# After the first, a page holds as many spectra as cross the link in this time.
PAGE_SECONDS = 4.0
FIRST_PAGE_SPECTRA = 32


def no_broker_error(address: str, seconds: float) -> UnavailableError:
    return UnavailableError(
        f"no answer from a broker at {address} in {seconds:g} s: check the address, or start one with `ossmf up`"
    )


def no_worker_error(address: str, seconds: float, *, consequence: str, hindrance: str | None) -> UnavailableError:
    if hindrance:
        return UnavailableError(f"the run has been stalled for {seconds:g} s, so {consequence}: {hindrance}")
    return UnavailableError(
        f"no worker has connected to the broker at {address} in {seconds:g} s, so {consequence}. "
        "Start one with `ossmf worker`"
    )


class Requests:
    """This class makes requests of the broker, one at a time.

    Every request of the protocol is safe to repeat, and is repeated once it is known to be lost. `silent_seconds` is
    the time that has been spent waiting since the broker last showed life.
    """

    def __init__(self, broker: Endpoint) -> None:
        self.connection = Connection(broker)
        self.address = self.connection.address
        self.silent_seconds = 0.0
        self._request: m.Message | None = None
        self._loss_detector = LossDetector(PING_AFTER_SECONDS)
        self._liveness_probe = LivenessProbe(broker)
        self._has_connected = False
        self._page_spectra = FIRST_PAGE_SPECTRA

    def begin(self, request: m.Message) -> None:
        """Send the request that `wait_for_reply` waits on. Replies to earlier ones are dropped."""
        request.id = new_request_id()
        self._request = request
        self._liveness_probe.begin(time.monotonic())
        self._send()

    def wait_for_reply(self, seconds: float, timeout: float = math.inf) -> m.Message | None:
        """Return the reply to the latest request, or None once `seconds` have passed.

        Raise UnavailableError once the broker has been silent for `timeout`, and RefusedError if the reply is an error.
        """
        now = time.monotonic()
        deadline = now + seconds
        while (message := self._poll()) is None:
            self.connection.check_admission()
            if self.silent_seconds >= timeout:
                self.silent_seconds = 0.0
                self.connection.check_admission(has_timed_out=True)
                raise no_broker_error(self.address, timeout)
            if now >= deadline:
                return None
            wait = min(deadline - now, timeout - self.silent_seconds, POLL_SECONDS)
            self.connection.socket.poll(math.ceil(wait * 1000))
            before = now
            now = time.monotonic()
            self.silent_seconds += now - before
        self.silent_seconds = 0.0
        if not self._loss_detector.has_unanswered_ping:
            self._liveness_probe.close()
        self._loss_detector.end()
        if isinstance(message, m.Error):
            older_brokers.check_knows_request(message, address=self.address)
            raise RefusedError(message.message, message.code)
        return message

    async def wait_until_readable(self) -> None:
        """Return once a reply may have come. Asynchronous code waits here, and not in `wait_for_reply`."""
        import asyncio

        loop = asyncio.get_running_loop()
        began = time.monotonic()
        wake_up = asyncio.Event()
        descriptor = self.connection.socket.fileno()
        if self.connection.socket.poll(0):  # The descriptor signals only changes, so it would miss a waiting message.
            return
        try:
            loop.add_reader(descriptor, wake_up.set)
        except NotImplementedError:  # The default event loop of Windows cannot watch a descriptor.
            await asyncio.sleep(0.005)
        else:
            timer = loop.call_later(POLL_SECONDS, wake_up.set)
            try:
                await wake_up.wait()
            finally:
                timer.cancel()
                loop.remove_reader(descriptor)
        self.silent_seconds += min(time.monotonic() - began, POLL_SECONDS)

    def ask(self, request: m.Message, timeout: float) -> m.Message:
        """Send a request and return its reply. The timeout is for silence, so a reply in transit may take longer."""
        self.silent_seconds = 0.0
        self.begin(request)
        reply = self.wait_for_reply(math.inf, timeout=timeout)
        assert reply is not None
        return reply

    def _send(self) -> None:
        assert self._request is not None
        self.connection.send(self._request)
        self._loss_detector.begin(time.monotonic() + getattr(self._request, "wait", 0))

    def _poll(self) -> m.Message | None:
        """Return the reply if it has come. Otherwise repeat a lost request, and send any ping that is due."""
        assert self._request is not None
        is_lost = False
        for message in self.connection.receive():
            if message.id == self._request.id:
                return message
            is_lost = is_lost or self._loss_detector.shows_loss(message)
        if is_lost:
            self._send()
        now = time.monotonic()
        is_connected = self.connection.is_connected
        for ping in self._loss_detector.take_due_pings(now):
            self.connection.send(ping)
        if is_connected and not self._has_connected:  # On a slow link, the handshake alone takes a while.
            self._has_connected = True
            self.silent_seconds = 0.0
        may_be_in_transit = is_connected and self._loss_detector.has_unanswered_ping and not self.connection.refusal
        if may_be_in_transit and self._liveness_probe.poll(now):
            self.silent_seconds = 0.0
        return None

    def ask_until_not_full(self, request: m.Message, timeout: float) -> m.Message:
        """Do as `ask` does, but repeat the request while the broker's log is full, for up to `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while True:
            try:
                return self.ask(request, timeout)
            except RefusedError as error:
                if error.code != "full":
                    raise
                if time.monotonic() >= deadline:
                    raise UnavailableError(str(error)) from None
            time.sleep(RETRY_SECONDS)

    def status(self, timeout: float = FIRST_CONTACT_SECONDS) -> m.StatusReport:
        report = self.ask(m.Status(), timeout)
        assert isinstance(report, m.StatusReport)
        return report

    def recall(self, stream: str, run: int | None, history_after: int = 0) -> m.Record:
        """Return all that the broker knows of a run but its spectra. If `run` is None, it is the stream's latest."""
        request = m.Recall(stream=stream, run=run, history_after=history_after, knows_assumptions=True)
        record = self.ask(request, FIRST_CONTACT_SECONDS)
        assert isinstance(record, m.Record)
        return record

    def runs(self, stream: str | None = None) -> Iterator[m.RunInfo]:
        """Yield the runs of one stream, or of all, from the oldest on."""
        cursor: int | None = 0
        while cursor is not None:
            page = self.ask(m.ListRuns(stream=stream, cursor=cursor), READ_SECONDS if cursor else FIRST_CONTACT_SECONDS)
            assert isinstance(page, m.RunList)
            yield from page.runs
            cursor = page.cursor

    def spectra(self, stream: str, run: int, start: int, stop: int) -> Iterator[m.Logged]:
        """Yield a run's logged spectra from position `start` up to `stop`, block by block."""
        while start < stop:
            began = time.monotonic()
            most = min(self._page_spectra, stop - start)
            page = self.ask(m.Read(stream=stream, run=run, position=start, most=most), READ_SECONDS)
            assert isinstance(page, m.Page)
            if page.position != start or not page.blocks:
                raise RefusedError(
                    f"spectrum {start} of run {run} of {stream!r} has just expired from the log", "expired"
                )
            count = sum(len(block.spectra) for block in page.blocks)
            elapsed = time.monotonic() - began
            if elapsed > PAGE_SECONDS or count >= self._page_spectra:
                self._page_spectra = math.ceil(count * PAGE_SECONDS / max(elapsed, 0.01))
            for block in page.blocks:
                block = older_brokers.cut_to_length(block, stop - start)
                start += len(block.spectra)
                if len(block.spectra):
                    yield block

    def finish(self, request: m.Finish, timeout: float, progress: Callable[[int, int], None] | None = None) -> Update:
        """End a run and wait for its final update, for as long as the broker has a worker that can hold it."""
        had_worker_at = time.monotonic()
        reply = self.ask_until_not_full(request, timeout)
        while isinstance(reply, m.Finishing):
            if progress:
                progress(reply.n_seen, reply.n_logged)
            if reply.workers:
                had_worker_at = time.monotonic()
            elif time.monotonic() - had_worker_at > timeout:
                consequence = f"{request.stream!r} has no result yet; its {reply.n_logged} spectra are logged"
                raise no_worker_error(self.address, timeout, consequence=consequence, hindrance=reply.hindrance)
            # The broker answers a second time if the run ends meanwhile.
            reply = self.wait_for_reply(RETRY_SECONDS) or self.ask_until_not_full(request, timeout)
        assert isinstance(reply, m.Finished)
        return reply.update

    def abort(self, request: m.Abort, timeout: float) -> Update:
        """End a run at once, and return its final update."""
        reply = self.ask_until_not_full(request, timeout)
        assert isinstance(reply, m.Finished)
        return reply.update

    def close(self) -> None:
        self._liveness_probe.close()
        self.connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
