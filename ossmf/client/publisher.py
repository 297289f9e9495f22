"""`Publisher`: what an instrument uses."""

import logging
import math
import os
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ossmf.core.arrays import Array, as_block, as_numbers, check_column_order, column_names
from ossmf.core.settings.known_spectra import known_settings
from ossmf.core.settings.validation import parse_settings
from ossmf.errors import InputError, OssmfError, UnavailableError
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.codec import wire_dtype
from ossmf.wire.run_description import About, Origin, as_labels, as_metadata, sendable
from ossmf.wire.update import Update

from . import exit_hooks
from .outbox import Part
from .requests import FIRST_CONTACT_SECONDS, Requests
from .run_joining import Joining
from .sender import Sender

log = logging.getLogger(__name__)

ABORT_SECONDS = 2.0


class Publisher:
    """Send spectra to one run of a stream. Each one that the broker acknowledges counts exactly once.

    It joins the stream's open run, or begins one with its first spectrum. Leaving the `with` block
    flushes, and leaves the run open for other instruments; `finish` or `abort` ends it.
    Use a publisher from one thread at a time. A forked child may use one that it has inherited.

    A program that ends without `close` first delivers what it has sent. If it cannot, it says why and exits with 1.

    Parameters
    ----------
    broker : such as "tcp://127.0.0.1:5570"; None means OSSMF_BROKER, or that default.
    stream : the stream's name.
    n_components, **settings : as for `OnlineSSMF`. Left at "auto", `normalize`, `baseline` and `counts` suit any
        open run.
    axis, axis_unit : the wavenumber or wavelength of each band, and its unit.
    coord_names : a name for each column of `coords`.
    metadata : what to keep with the run, such as {"sample": "lot 7"}: short texts and numbers, by name.
    new_run : True finishes any open run and begins another. False joins it. The default joins it too, but warns if
        it has had no publisher for a while.
    resample : join an open run whose axis differs slightly. The spectra are interpolated onto that axis.
    instrument : its name. By default each publisher counts as an instrument of its own.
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
        axis_unit: str | None = None,
        coord_names: Sequence[str] = (),
        metadata: Mapping[str, Any] | None = None,
        new_run: bool | None = None,
        resample: bool = False,
        instrument: str | None = None,
        timeout: float | None = 20.0,
        buffer_bytes: int = 64 * 2**20,
        when_full: Literal["block", "raise"] = "block",
        key: str | os.PathLike[str] | None = None,
        known: Any = None,
        _origin: Origin | None = None,
        **settings: Any,
    ) -> None:
        limits.check_name(stream)
        if instrument is not None:
            limits.check_name(instrument, "instrument")
        if resample and axis is None:
            raise InputError("resample=True needs this instrument's axis")
        timeout = math.inf if timeout is None else timeout
        if not (timeout > 0 and buffer_bytes > 0):
            raise InputError("timeout and buffer_bytes must be above zero")
        if when_full not in ("block", "raise"):
            raise InputError(f"when_full must be 'block' or 'raise', not {when_full!r}")
        self.stream = stream
        self.run: int | None = None  # known from the first `send`
        self.n_earlier = 0  # spectra that the run held when this publisher joined it
        self._axis = None if axis is None else np.atleast_1d(as_numbers(axis, "the axis")).astype(float)
        if self._axis is not None:
            limits.check_bands(self._axis.size, self._axis)
        parsed = parse_settings(n_components=n_components, **settings | known_settings(known, self._axis))
        about = About(
            metadata=as_metadata(metadata),
            axis_unit=None if axis_unit is None else sendable(axis_unit),
            coord_names=[sendable(name) for name in ([coord_names] if isinstance(coord_names, str) else coord_names)],
            origin=_origin,
        )
        self._instrument, self._columns = instrument, list[str]()
        self._timeout, self._buffer_bytes, self._blocks = timeout, buffer_bytes, when_full == "block"
        self._bands = None if self._axis is None else self._axis.size
        self._final: Update | None = None
        self._joined = self._closed = self._inherited = self._in_with = False
        self._requests = Requests(Endpoint.of(broker, key))
        try:
            self._joining = Joining(
                self._requests,
                stream,
                settings=parsed,
                about=about,
                axis=self._axis,
                new_run=None if new_run is None else bool(new_run),
                resample=bool(resample),
            )
            self._open(None, min(timeout, FIRST_CONTACT_SECONDS))
        except BaseException:
            self._requests.close()
            raise
        self._hire_courier()

    def send(self, spectra: ArrayLike, coords: ArrayLike | None = None, labels: Iterable[str] | None = None) -> None:
        """Queue a copy of one spectrum, or of a (n, bands) block, and return.

        `coords` says where or when each was taken: (x, y) for one spectrum, (n, 2) for a block, and so on.
        `labels` has a text for each, or is one text for all.
        If this raises an OssmfError, none of the block was queued.

        Where a process may end without notice, as in a forked child or a `multiprocessing.Pool`, this also waits
        for the acknowledgement. If that does not come, the error says that the block stays queued.
        """
        self._check_usable()
        if self._final:
            raise InputError(f"run {self.run} of {self.stream!r} is finished; a new Publisher begins the next")
        block = as_block(spectra, self._bands)
        if not isinstance(spectra, np.ndarray):
            self._columns = self._columns or column_names(spectra)
            check_column_order(self._columns, column_names(spectra))
        if not len(block):
            return
        places = None
        if coords is not None:
            places = as_numbers(coords, "coords").astype(float)
            if places.ndim < 2:
                places = places.reshape((1, -1) if len(block) == 1 else (-1, 1))
            limits.check_coords(places, len(block))
        texts = None if labels is None else as_labels(labels, len(block))
        if not self._courier.started:
            self._start_courier(block.shape[1])
        if texts and self._joining.broker_is_old:
            self._joining.warn_of_old_broker("it keeps no labels")
        part = Part(np.array(block, wire_dtype(block.dtype), order="C"), places, texts)
        self._courier.add(part, buffer_bytes=self._buffer_bytes, block=self._blocks)
        if exit_hooks.has_begun():
            exit_hooks.deliver_now(self._courier)
        elif self._inherited or (self._blocks and not self._in_with and exit_hooks.may_be_sudden()):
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
            exit_hooks.flush_others(*self._courier.destination)
            request = m.Finish(stream=self.stream, run=self._run_to("finish"), log=self._opened.log)
            self._final = self._requests.finish(request, self._timeout, progress)
        return self._final

    def abort(self) -> Update:
        """End the run at once, for every instrument on it, and close. Returns its last state, flagged "aborted".

        Its spectra stay in the broker's log. Any that take over two seconds to get there are given up.
        """
        if self._final is None:
            self._notice_fork()
            if not self._closed:
                self._run_to("abort")
                self._courier.linger(ABORT_SECONDS)
            self.close(flush=False)
            if self.run is None:
                raise InputError(f"the publisher of {self.stream!r} is closed")
            with Requests(self._requests.connection.broker) as requests:
                self._final = requests.abort(
                    m.Abort(stream=self.stream, run=self.run, log=self._opened.log), self._timeout
                )
        return self._final

    def unacknowledged(self) -> list[tuple[Array, Array | None]]:
        """The (spectra, coords) blocks not known to be in the broker's log. Also works after `close`."""
        self._notice_fork()
        return [(part.spectra, part.coords) for part in self._courier.unacknowledged()]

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
            exit_hooks.forget(self._courier)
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

    def __reduce__(self) -> Any:
        raise TypeError("a Publisher cannot be sent to another process: make one there, for the same stream")

    def _open(self, bands: int | None, timeout: float) -> None:
        self._opened = self._joining.open(bands, timeout)
        self.n_earlier = self._opened.n_logged
        if bands is not None:
            self.run, self._bands, self._joined = self._opened.run, bands, True

    def _run_to(self, verb: str) -> int:
        """A publisher that has sent nothing may still end the run that it would have joined."""
        if self.run is None:
            self._open(None, self._timeout)
            if not self._opened.run:
                raise InputError(f"there is no run to {verb}: no spectra were sent to {self.stream!r}")
            self.run = self._opened.run
        return self.run

    def _hire_courier(self) -> None:
        self._courier = Sender(self._requests.connection, self.stream, self._timeout)
        self._when_dropped = weakref.finalize(self, self._courier.retire, then=exit_hooks.forget)
        self._when_dropped.atexit = False
        exit_hooks.watch(self._courier)

    def _start_courier(self, bands: int) -> None:
        if not self._joined:
            if self._opened.left_open:
                exit_hooks.flush_others(*self._courier.destination)
            self._open(bands, self._timeout)
        assert self.run is not None
        own_axis = None if self._opened.axis is None else self._axis
        self._courier.start(self.run, log=self._opened.log, instrument=self._instrument, axis=own_axis)
        exit_hooks.watch(self._courier)  # again, as this may be the main thread, or a child that has only now begun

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
