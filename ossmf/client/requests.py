"""Ask the broker something, and see that it is answered."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Self

from ossmf.compatibility import older_brokers
from ossmf.errors import RefusedError, UnavailableError
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.sockets import Connection
from ossmf.wire.update import Update

from .liveness_probe import LivenessProbe
from .loss_detector import LossDetector, new_id

FIRST_CONTACT_SECONDS = 5.0
READ_SECONDS = 20.0
AWAY_SECONDS = 5.0  # of silence, after which a client warns
PING_SECONDS = 0.5
AGAIN_SECONDS = 0.25  # after an answer that means "not yet"
LOOK_SECONDS = 0.25
FIRST_PAGE, PAGE_SECONDS = 32, 4.0  # on a slow link, a page is as many spectra as cross in that time


def no_broker(address: str, seconds: float) -> UnavailableError:
    return UnavailableError(
        f"no answer from a broker at {address} in {seconds:g} s: check the address, or start one with `ossmf up`"
    )


def no_worker(address: str, seconds: float, *, consequence: str, hindrance: str | None) -> UnavailableError:
    if hindrance:
        return UnavailableError(f"the run has been stalled for {seconds:g} s, so {consequence}: {hindrance}")
    return UnavailableError(
        f"no worker has connected to the broker at {address} in {seconds:g} s, so {consequence}. "
        "Start one with `ossmf worker`"
    )


class Requests:
    """Every request of the protocol is safe to repeat, and is repeated once it is known to be lost."""

    def __init__(self, broker: Endpoint) -> None:
        self.connection = Connection(broker)
        self.address = self.connection.address
        self.silence = 0.0  # seconds spent waiting since the broker last showed life
        self._request: m.Message | None = None
        self._vigil = LossDetector(PING_SECONDS)
        self._witness = LivenessProbe(broker)
        self._has_connected = False
        self._page = FIRST_PAGE

    def begin(self, request: m.Message) -> None:
        """Send the request that `reply` waits on. Replies to earlier ones are dropped."""
        request.id = new_id()
        self._request = request
        self._witness.begin(time.monotonic())
        self._send()

    def reply(self, seconds: float, timeout: float = math.inf) -> m.Message | None:
        """None once `seconds` have passed. Raises once the broker has been silent for `timeout`."""
        now = time.monotonic()
        deadline = now + seconds
        while (message := self._listen()) is None:
            self.connection.check_admission()
            if self.silence >= timeout:
                self.silence = 0.0
                self.connection.check_admission(gave_up=True)
                raise no_broker(self.address, timeout)
            if now >= deadline:
                return None
            wait = min(deadline - now, timeout - self.silence, LOOK_SECONDS)
            self.connection.socket.poll(math.ceil(wait * 1000))
            before, now = now, time.monotonic()
            self.silence += now - before
        self.silence = 0.0
        if not self._vigil.is_unanswered:
            self._witness.close()
        self._vigil.end()
        if isinstance(message, m.Error) and older_brokers.refuses_message_type(message):
            raise RefusedError(f"{older_brokers.is_older(self.address)}: upgrade it", "unsupported")
        if isinstance(message, m.Error):
            raise RefusedError(message.message, message.code)
        return message

    async def pause(self) -> None:
        """In place of a `reply` that waits: return once one may have come."""
        import asyncio

        loop, began, stirred = asyncio.get_running_loop(), time.monotonic(), asyncio.Event()
        descriptor = self.connection.socket.fileno()
        if self.connection.socket.poll(0):  # its descriptor tells only of changes
            return
        try:
            loop.add_reader(descriptor, stirred.set)
        except NotImplementedError:  # Windows' usual loop
            await asyncio.sleep(0.005)
        else:
            timer = loop.call_later(LOOK_SECONDS, stirred.set)
            try:
                await stirred.wait()
            finally:
                timer.cancel()
                loop.remove_reader(descriptor)
        self.silence += min(time.monotonic() - began, LOOK_SECONDS)

    def ask(self, request: m.Message, timeout: float) -> m.Message:
        """The timeout is for a broker that is silent. A reply that is on its way may take longer."""
        self.silence = 0.0
        self.begin(request)
        reply = self.reply(math.inf, timeout)
        assert reply is not None
        return reply

    def _send(self) -> None:
        assert self._request is not None
        self.connection.send(self._request)
        self._vigil.begin(time.monotonic() + getattr(self._request, "wait", 0))

    def _listen(self) -> m.Message | None:
        assert self._request is not None
        lost = False
        for message in self.connection.receive():
            if message.id == self._request.id:
                return message
            lost = lost or self._vigil.shows_loss(message)
        if lost:
            self._send()
        now, connected = time.monotonic(), self.connection.connected
        for ping in self._vigil.due(now):
            self.connection.send(ping)
        if connected and not self._has_connected:  # on a slow link, the handshake alone takes a while
            self._has_connected, self.silence = True, 0.0
        if connected and self._vigil.is_unanswered and not self.connection.obstacle and self._witness.vouches(now):
            self.silence = 0.0
        return None

    def ask_until_room(self, request: m.Message, timeout: float) -> m.Message:
        deadline = time.monotonic() + timeout
        while True:
            try:
                return self.ask(request, timeout)
            except RefusedError as error:
                if error.code != "full":
                    raise
                if time.monotonic() >= deadline:
                    raise UnavailableError(str(error)) from None
            time.sleep(AGAIN_SECONDS)

    def status(self, timeout: float = FIRST_CONTACT_SECONDS) -> m.StatusReport:
        report = self.ask(m.Status(), timeout)
        assert isinstance(report, m.StatusReport)
        return report

    def recall(self, stream: str, run: int | None, history_after: int = 0) -> m.Record:
        request = m.Recall(stream=stream, run=run, history_after=history_after, knows_assumptions=True)
        record = self.ask(request, FIRST_CONTACT_SECONDS)
        assert isinstance(record, m.Record)
        return record

    def runs(self, stream: str | None = None) -> Iterator[m.RunInfo]:
        """Oldest first."""
        cursor: int | None = 0
        while cursor is not None:
            page = self.ask(m.ListRuns(stream=stream, cursor=cursor), READ_SECONDS if cursor else FIRST_CONTACT_SECONDS)
            assert isinstance(page, m.RunList)
            yield from page.runs
            cursor = page.cursor

    def spectra(self, stream: str, run: int, start: int, stop: int) -> Iterator[m.Logged]:
        """A run's logged spectra, block by block."""
        while start < stop:
            began, most = time.monotonic(), min(self._page, stop - start)
            page = self.ask(m.Read(stream=stream, run=run, position=start, most=most), READ_SECONDS)
            assert isinstance(page, m.Page)
            if page.position != start or not page.blocks:
                raise RefusedError(
                    f"spectrum {start} of run {run} of {stream!r} has just expired from the log", "expired"
                )
            count = sum(len(block.spectra) for block in page.blocks)
            if (took := time.monotonic() - began) > PAGE_SECONDS or count >= self._page:
                self._page = math.ceil(count * PAGE_SECONDS / max(took, 0.01))
            for block in page.blocks:
                if len(block.spectra) > stop - start:  # a broker of dialect 1 sends what it likes
                    block = m.Logged(
                        block.spectra[: stop - start], None if block.coords is None else block.coords[: stop - start]
                    )
                start += len(block.spectra)
                if len(block.spectra):
                    yield block

    def finish(self, request: m.Finish, timeout: float, progress: Callable[[int, int], None] | None = None) -> Update:
        """End a run and wait for its final update, for as long as the broker has a worker that can hold it."""
        staffed_at = time.monotonic()
        reply = self.ask_until_room(request, timeout)
        while isinstance(reply, m.Finishing):
            if progress:
                progress(reply.n_seen, reply.n_logged)
            if reply.workers:
                staffed_at = time.monotonic()
            elif time.monotonic() - staffed_at > timeout:
                consequence = f"{request.stream!r} has no result yet; its {reply.n_logged} spectra are logged"
                raise no_worker(self.address, timeout, consequence=consequence, hindrance=reply.hindrance)
            # The broker answers a second time if the run ends meanwhile.
            reply = self.reply(AGAIN_SECONDS) or self.ask_until_room(request, timeout)
        assert isinstance(reply, m.Finished)
        return reply.update

    def abort(self, request: m.Abort, timeout: float) -> Update:
        reply = self.ask_until_room(request, timeout)
        assert isinstance(reply, m.Finished)
        return reply.update

    def close(self) -> None:
        self._witness.close()
        self.connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
