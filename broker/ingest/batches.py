"""A batch on its way into the log.

- A publisher's batches enter the log in the order of their numbers, each once.
- A run whose unprocessed spectra reach the backlog limit takes no more until a worker catches up.
"""

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.resampling import resampled
from ossmf.core.screening.faults import missing
from ossmf.errors import InputError, RefusedError
from ossmf.wire import limits
from ossmf.wire import messages as m

from ..log import Log
from ..run_registry import Registry
from ..runs.run import Run


class Ingest:
    def __init__(self, log: Log, registry: Registry, backlog_bytes: float) -> None:
        self._log, self._registry, self._backlog_bytes = log, registry, backlog_bytes

    def append(self, run: Run, batch: m.Batch, *, full: str | None, now: float, time: float) -> m.Ack:
        _check(run, batch)
        last = self._log.last_seq(run, batch.publisher)
        if batch.seq != last + 1:
            return m.Ack(seq=last)
        if run.closed:
            raise RefusedError(f"{run} has been {'aborted' if run.aborted else 'finished'}", "finished")
        if full:
            return m.Ack(seq=last, busy=full, full=True)
        if run.lag * batch.spectra[0].nbytes >= self._backlog_bytes:
            return m.Ack(seq=last, busy=f"{run.lag} spectra of this run are waiting for a worker")
        if batch.axis is not None and run.axis is not None:
            batch.spectra = _interpolated(batch.spectra, axis=batch.axis, onto=run.axis)
        self._log.append(run, batch, time)
        if not last:
            run.idleness.joined(time)
        run.grow(batch.spectra, now=now, time=time)
        for follower in self._registry.followers.get(run.key, ()):
            self._log.note_form(follower, batch)
            follower.grow(batch.spectra, now=now, time=time)
        return m.Ack(seq=batch.seq)


def _check(run: Run, batch: m.Batch) -> None:
    limits.check_name(batch.publisher, "publisher")
    if run.details.loan:
        raise RefusedError(f"{run} is a redo, which takes no spectra of its own", "mismatch")
    shape, bands = batch.spectra.shape, run.bands if batch.axis is None else batch.axis.size
    if len(shape) != 2 or shape[0] == 0 or shape[1] != bands:
        raise InputError(f"{run} takes (n, {bands} bands), not shape {shape}")
    if batch.axis is not None:
        limits.check_bands(bands, batch.axis)
        if run.axis is None:
            raise InputError(f"{run} has no axis to interpolate onto")
        if 8 * shape[0] * run.bands > limits.MAX_MESSAGE_BYTES:
            raise RefusedError("on the run's axis, this batch would be above the limit of 64 MiB", "limit")
    if batch.coords is not None:
        limits.check_coords(batch.coords, shape[0])
    if batch.labels is not None:
        limits.check_labels(batch.labels, shape[0])
    if batch.instrument is not None:
        limits.check_name(batch.instrument, "instrument")


def _interpolated(spectra: Array, *, axis: Array, onto: Array) -> Array:
    """A no-data value must not be blended into its neighbours."""
    values = spectra.astype(float)
    values[missing(values)] = np.nan
    return resampled(values, axis=axis, onto=onto).astype(np.result_type(spectra.dtype, np.float32))
