"""`Runs`: list, redo, end and delete the runs in a broker's log."""

import math
import os
import time
import uuid
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from numbers import Real
from typing import Any, Self

import numpy as np

from ossmf.compatibility.older_brokers import is_older, settings_of
from ossmf.compatibility.settings import as_stated
from ossmf.core.arrays import Array, as_numbers
from ossmf.core.resampling import bands_within
from ossmf.core.settings.known_spectra import known_settings
from ossmf.core.settings.validation import Settings, parse_settings
from ossmf.errors import InputError, RefusedError
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.update import Update

from . import exit_hooks
from .requests import FIRST_CONTACT_SECONDS, Requests

STATES = ("open", "finishing", "final", "aborted")
_NO_HISTORY = 2**62  # a version that no update reaches


class Runs:
    """The runs in a broker's log. Wherever `run` is left out, it means the stream's latest.

    Parameters
    ----------
    broker, key : as for `Subscriber`.
    timeout : seconds to bear a broker that is silent, full or has no worker; None for ever.
    """

    def __init__(
        self, broker: str | None = None, *, key: str | os.PathLike[str] | None = None, timeout: float | None = 20.0
    ) -> None:
        self._timeout = math.inf if timeout is None else timeout
        if not self._timeout > 0:
            raise InputError("timeout must be above zero, or None")
        self._requests = Requests(Endpoint.of(broker, key))

    def find(
        self,
        stream: str | None = None,
        *,
        state: str | None = None,
        older_than: float | None = None,
        newer_than: float | None = None,
        metadata: Mapping[str, object] | None = None,
    ) -> list[m.RunInfo]:
        """The runs that match, oldest first.

        `stream` is a name, or else a pattern with * and ?. So is each value in `metadata`. A run's age is the seconds
        since its last spectra, or since it ended.
        """
        if state not in (None, *STATES):
            raise InputError(f"state must be one of {', '.join(STATES)}, not {state!r}")
        if not all(isinstance(age, Real | None) for age in (older_than, newer_than)):
            raise InputError("older_than and newer_than must be numbers of seconds")
        if not isinstance(metadata, Mapping | None):
            raise InputError("metadata must be a mapping of names to values or patterns")
        runs, now = self._of_streams(stream), time.time()
        return [
            run
            for run in runs
            if state in (None, run.state)
            and (older_than is None or now - run.active_at >= older_than)
            and (newer_than is None or now - run.active_at < newer_than)
            and all(_has(run, name, wanted) for name, wanted in (metadata or {}).items())
        ]

    def redo(
        self,
        stream: str,
        run: int | None = None,
        *,
        name: str | None = None,
        band_range: tuple[float, float] | None = None,
        from_defaults: bool = False,
        **settings: Any,
    ) -> m.RunInfo:
        """Begin to unmix a run's spectra again, as a new run on the stream `name`, and return at once.

        It has the run's settings, or with `from_defaults` the default ones, but for those given. It follows an open run
        until that ends. `finish` waits for its result, and a `Subscriber` can follow it.
        """
        limits.check_name(stream)
        run = None if run is None else limits.as_whole(run, "run", least=1)
        record = self._requests.recall(stream, run, history_after=_NO_HISTORY)
        if record.info is None:
            raise InputError(f"{is_older(self._requests.address)}: upgrade it")
        original = record.info.redo_of
        if band_range is not None:
            band_range = _as_range(band_range)
        elif original and not from_defaults:
            band_range = original.band_range
        whole = self._original_of(record)
        chosen = _settings_for(record, settings, whole=whole, band_range=band_range, from_defaults=from_defaults)
        request = m.Redo(
            stream=stream,
            run=record.run,
            name=self._free_name(original.stream if original else stream) if name is None else name,
            settings=as_stated(chosen),
            band_range=band_range,
            token=uuid.uuid4().hex,
        )
        limits.check_name(request.name)
        reply = self._requests.ask_until_room(request, self._timeout)
        assert isinstance(reply, m.Redoing)
        return reply.run

    def finish(
        self, stream: str, run: int | None = None, *, progress: Callable[[int, int], None] | None = None
    ) -> Update:
        """End a run if it is open, and wait for its final update. `progress(done, total)` is called meanwhile."""
        exit_hooks.flush_others(self._requests.address, stream)
        return self._requests.finish(m.Finish(stream=stream, run=self._number(stream, run)), self._timeout, progress)

    def abort(self, stream: str, run: int | None = None) -> Update:
        """End a run at once. Its last state becomes its final update, flagged "aborted", and its spectra stay."""
        return self._requests.abort(m.Abort(stream=stream, run=self._number(stream, run)), self._timeout)

    def delete(self, stream: str, run: int) -> None:
        """Delete a run that has ended, results and all. Its redos keep their components, but lose their spectra."""
        self._requests.ask(m.Delete(stream=stream, run=self._number(stream, run)), self._timeout)

    def close(self) -> None:
        self._requests.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _of_streams(self, stream: str | None) -> list[m.RunInfo]:
        if stream is not None:
            limits.check_name(stream)
        if stream is None or not is_pattern(stream):
            return list(self._requests.runs(stream))
        runs = list(self._requests.runs())  # a key for some streams may not ask for a pattern by name
        return [run for run in runs if run.stream == stream] or [run for run in runs if fnmatchcase(run.stream, stream)]

    def _original_of(self, record: m.Record) -> m.Record:
        """The run that holds its spectra."""
        assert record.info is not None
        if not (original := record.info.redo_of):
            return record
        try:
            return self._requests.recall(original.stream, original.run, history_after=_NO_HISTORY)
        except RefusedError as error:
            if error.code != "unknown_run":
                raise
            gone = f"its spectra were those of run {original.run} of {original.stream!r}, which has been deleted"
            raise RefusedError(
                f"run {record.run} of {record.info.stream!r} cannot be redone: {gone}", "expired"
            ) from None

    def _number(self, stream: str, run: int | None) -> int:
        limits.check_name(stream)
        if run is not None:
            return limits.as_whole(run, "run", least=1)
        status = self._requests.status(min(self._timeout, FIRST_CONTACT_SECONDS))
        numbers = [one.run for one in status.streams if one.stream == stream]
        if not (numbers := numbers or [one.run for one in self._requests.runs(stream)]):
            raise InputError(f"the broker at {self._requests.address} has no stream {stream!r}")
        return max(numbers)

    def _free_name(self, stream: str) -> str:
        """STREAM-redo, or the first of STREAM-redo-2, ... that has no open run."""
        taken = {run.stream for run in self._requests.status().streams if run.state == "open"}
        stem = f"{stream[: limits.MAX_NAME_LENGTH - 10]}-redo"
        return next(name for name in (stem, *(f"{stem}-{n}" for n in range(2, len(taken) + 3))) if name not in taken)


def is_pattern(name: str) -> bool:
    return any(mark in name for mark in "*?[")


def _has(run: m.RunInfo, name: str, wanted: object) -> bool:
    value = run.metadata.get(name)
    return value is not None and (wanted in (value, str(value)) or fnmatchcase(str(value), str(wanted)))


def _as_range(given: Any) -> tuple[float, float]:
    ends = as_numbers(given, "band_range")
    if ends.shape != (2,) or not np.isfinite(ends).all():
        raise InputError("band_range must be two finite numbers, (low, high)")
    return float(ends.min()), float(ends.max())


def _settings_for(
    record: m.Record,
    given: dict[str, Any],
    *,
    whole: m.Record,
    band_range: tuple[float, float] | None,
    from_defaults: bool,
) -> Settings:
    """`whole` is the run that has the spectra, with all their bands."""
    earlier = settings_of(record)
    kept: dict[str, Any] = {"n_components": earlier.n_components} if from_defaults else earlier.as_dict()
    axis = _axis_of(whole)
    bands = bands_within(axis, band_range) if band_range else np.arange(len(axis))
    if not len(bands):
        raise InputError(f"no band lies within that range: the axis runs from {axis[0]:g} to {axis[-1]:g}")
    if "known" in given:
        known = known_settings(given["known"], None if whole.axis is None else axis[bands])
        if known and known["known"].shape[1:] == axis.shape:  # given for all the bands
            known["known"] = known["known"][:, bands]
        given = given | {"known": None, "known_names": ()} | known
    elif earlier.known is not None and not from_defaults:
        if not (within := np.isin(_axis_of(record), axis[bands])).sum() == len(bands):
            raise InputError("the run's known spectra do not cover that range of bands: give them again")
        kept["known"] = earlier.known[:, within]
    return parse_settings(**kept | given)


def _axis_of(record: m.Record) -> Array:
    """Without one, bands go by their numbers."""
    assert record.info is not None
    return np.arange(record.info.bands, dtype=float) if record.axis is None else record.axis
