"""`Publisher`: what an instrument uses."""

import logging
import math
import os
import weakref
from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, as_block, as_numbers
from ..core.settings import parse_settings
from ..errors import InputError, OssmfError, UnavailableError
from ..wire import limits
from ..wire import messages as m
from ..wire.address import Endpoint
from ..wire.codec import wire_dtype
from ..wire.update import Update
from . import ending
from .courier import Courier
from .requests import FIRST_CONTACT_SECONDS, Requests

log = logging.getLogger(__name__)


class Publisher:
    """Send spectra to one run of a stream. Each one that the broker acknowledges counts exactly once.

    It joins the stream's open run, or begins one with its first spectrum. Leaving the `with` block
    flushes, and leaves the run open for other instruments; only `finish` ends it.
    Use a publisher from one thread at a time. A forked child may use one that it has inherited.

    A program that ends without `close` first delivers what it has sent. If it cannot, it says why and exits with 1.

    Parameters
    ----------
    broker : such as "tcp://127.0.0.1:5570"; None means OSSMF_BROKER, or that default.
    stream : the stream's name.
    n_components, **settings : as for `OnlineSSMF`. Left at "auto", `normalize`, `baseline` and `counts` suit any
        open run.
    axis : the wavenumber or wavelength of each band.
    timeout : seconds that a waiting call bears a broker that is silent, full or has no worker, before it raises
        UnavailableError. Nothing is dropped then, and the call may be repeated. None waits for ever.
    buffer_bytes : the buffer is full once this much is unacknowledged.
    when_full : "block" makes `send` wait for room, within the timeout; "raise" gives BufferFullError at once.
    key : a key file from `ossmf keygen`; None means OSSMF_KEY, or no key.
    """

    def __init__(
        self,
        broker: str | None,
        stream: str,
        n_components: int | Literal["auto"] = 3,
        *,
        axis: ArrayLike | None = None,
        timeout: float | None = 20.0,
        buffer_bytes: int = 64 * 2**20,
        when_full: Literal["block", "raise"] = "block",
        key: str | os.PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        limits.check_name(stream)
        timeout = math.inf if timeout is None else timeout
        if not (timeout > 0 and buffer_bytes > 0):
            raise InputError("timeout and buffer_bytes must be above zero")
        if when_full not in ("block", "raise"):
            raise InputError(f"when_full must be 'block' or 'raise', not {when_full!r}")
        self.stream = stream
        self.run: int | None = None  # known from the first `send`
        self.n_earlier = 0  # spectra that the run held when this publisher joined it
        self._settings = parse_settings(n_components=n_components, **settings)
        self._axis = None if axis is None else np.atleast_1d(as_numbers(axis, "the axis")).astype(float)
        self._timeout, self._buffer_bytes, self._blocks = timeout, buffer_bytes, when_full == "block"
        self._bands = None if self._axis is None else self._axis.size
        self._log: str | None = None
        self._final: Update | None = None
        self._joined = self._closed = self._inherited = self._in_with = False
        self._requests = Requests(Endpoint.of(broker, key))
        try:
            self._open(None, min(timeout, FIRST_CONTACT_SECONDS))
        except BaseException:
            self._requests.close()
            raise
        self._hire_courier()

    def send(self, spectra: ArrayLike, coords: ArrayLike | None = None) -> None:
        """Queue a copy of one spectrum, or of a (n, bands) block, and return.

        `coords` says where or when each was taken: (x, y) for one spectrum, (n, 2) for a block, and so on.
        If this raises an OssmfError, none of the block was queued.

        Where a process may end without notice, as in a forked child or a `multiprocessing.Pool`, this also waits
        for the acknowledgement. If that does not come, the error says that the block stays queued.
        """
        self._check_usable()
        if self._final:
            raise InputError(f"run {self.run} of {self.stream!r} is finished; a new Publisher begins the next")
        block = as_block(spectra, self._bands)
        if not len(block):
            return
        places = None
        if coords is not None:
            places = as_numbers(coords, "coords").astype(float)
            if places.ndim < 2:
                places = places.reshape((1, -1) if len(block) == 1 else (-1, 1))
            limits.check_coords(places, len(block))
        if not self._courier.started:
            self._start_courier(block.shape[1])
        self._courier.add(np.array(block, wire_dtype(block.dtype), order="C"), places, self._buffer_bytes, self._blocks)
        if ending.has_begun():
            ending.deliver_now(self._courier)
        elif self._inherited or (self._blocks and not self._in_with and ending.may_be_sudden()):
            self._flush_or_tell("were not acknowledged, and stay queued")

    def flush(self) -> None:
        """Return once the broker has acknowledged everything sent."""
        self._check_usable()
        self._courier.flush()

    def finish(self, progress: Callable[[int, int], None] | None = None) -> Update:
        """End the run, for every instrument on it, and return its final update.

        `progress(done, total)` is called now and then while the worker catches up.
        """
        self.flush()
        if self._final is None:
            run = self.run or self._open(None, self._timeout)
            if not run:
                raise InputError(f"there is no run to finish: no spectra were sent to {self.stream!r}")
            self.run = run
            request = m.Finish(stream=self.stream, run=run, log=self._log)
            self._final = self._requests.finish(request, self._timeout, progress)
        return self._final

    def unacknowledged(self) -> list[tuple[Array, Array | None]]:
        """The (spectra, coords) blocks not known to be in the broker's log. Also works after `close`."""
        self._notice_fork()
        return self._courier.unacknowledged()

    def close(self, flush: bool = True) -> None:
        """Flush and disconnect. If spectra remain unacknowledged, the error says how many."""
        if self._closed:
            return
        self._notice_fork()
        try:
            if flush:
                self._flush_or_tell("were not acknowledged")
        finally:
            self._closed = True
            self._when_dropped.detach()
            self._courier.stop()
            ending.forget(self._courier)
        if self.unacknowledged():
            log.warning("%s were not acknowledged", self._courier.describe_held())

    def __enter__(self) -> Self:
        self._notice_fork()
        self._in_with = True
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None or (isinstance(error, SystemExit) and not error.code):
            self.close()
            return
        try:
            # Spectra sent before the instrument's own failure still deserve delivery.
            self.close(flush=type(error) is not UnavailableError)
        except OssmfError as failure:
            log.warning("%s", failure)

    def _open(self, bands: int | None, timeout: float) -> int:
        """Join or begin a run; without `bands`, only check against the open one. Returns its number, or 0."""
        if (known := bands if self._bands is None else self._bands) is not None:
            limits.check_bands(known, self._axis)
            self._settings.check_bands(known)
        opened = self._requests.open(self.stream, self._settings, bands=bands, axis=self._axis, timeout=timeout)
        self.n_earlier, self._log = opened.n_logged, opened.log
        if bands is not None:
            self.run, self._bands, self._joined = opened.run, bands, True
        return opened.run

    def _hire_courier(self) -> None:
        self._courier = Courier(self._requests.connection, self.stream, self._timeout)
        self._when_dropped = weakref.finalize(self, self._courier.retire, then=ending.forget)
        self._when_dropped.atexit = False
        ending.watch(self._courier)

    def _start_courier(self, bands: int) -> None:
        if not self._joined:
            self._open(bands, self._timeout)
        assert self.run is not None
        self._courier.start(self.run, self._log)
        ending.watch(self._courier)  # again, as this may be the main thread, or a child that has only now begun

    def _notice_fork(self) -> None:
        """A child sends under a name of its own, and leaves what its parent had sent to the parent."""
        if self._courier.pid != os.getpid():
            self._when_dropped.detach()
            self._inherited = True
            self._hire_courier()

    def _check_usable(self) -> None:
        if self._closed:
            raise InputError(f"the publisher of {self.stream!r} is closed")
        self._notice_fork()

    def _flush_or_tell(self, outcome: str) -> None:
        try:
            self._courier.flush()
        except OssmfError as error:
            if self._courier.unacknowledged():
                error.args = (f"{self._courier.describe_held()} {outcome}: {error}",)
                raise
