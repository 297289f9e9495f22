"""Begin a redo, which unmixes the spectra of another run again, and reads them where they lie in the log."""

import numpy as np
from msgspec.structs import replace

from ossmf.compatibility.settings import meant_by
from ossmf.core.resampling import bands_within
from ossmf.errors import InputError, RefusedError
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.keys import Grant

from ..log import Log
from ..run_registry import RunRegistry
from ..runs.run import RedoSource, Run, RunDetails


def begin_redo(
    request: m.Redo, grant: Grant, *, log: Log, registry: RunRegistry, unwritable_reason: str | None, time: float
) -> Run:
    """Begin a redo and return it. A repeat of the request returns the same run.

    A redo of a redo takes its spectra from the first original.
    """
    limits.check_name(request.name)
    if (latest := registry.latest.get(request.name)) and latest.details.begun_by == request.token:
        return latest
    source = registry.find(request.stream, request.run)
    if original := source.original:
        if not grant.covers(original.stream):
            raise RefusedError(f"{source} redoes a stream that this key is not for", "forbidden")
        if log.runs.was_deleted(original.stream, original.run):
            raise RefusedError(f"the spectra of {source} have been deleted with their own run", "expired")
        source = registry.find(original.stream, original.run)
    if source.closed and source.n_expired >= source.n_logged:
        reason = (
            f"all {source.n_logged} spectra have expired from the log" if source.n_logged else "no spectra were sent"
        )
        raise RefusedError(f"{source} cannot be redone: {reason}", "expired")
    if open_run := registry.find_open_run(request.name):
        raise RefusedError(f"{open_run} is open: give the redo another name, or end that run", "mismatch")
    registry.check_stream_limit(request.name)
    run = _add_redo(request, source, log=log, unwritable_reason=unwritable_reason, time=time)
    registry.remember(run)
    if source.closed:
        registry.close(run)
    return run


def _add_redo(request: m.Redo, source: Run, *, log: Log, unwritable_reason: str | None, time: float) -> Run:
    axis = source.axis
    kept_bands = None
    settings = meant_by(request.settings)
    if request.band_range:
        full_axis = np.arange(source.bands, dtype=float) if axis is None else axis
        kept_bands = bands_within(full_axis, request.band_range).tolist()
        if len(kept_bands) < 2 or not np.isfinite(request.band_range).all():
            low, high = request.band_range
            subject = "bands are numbered" if axis is None else "axis runs"
            raise InputError(
                f"{len(kept_bands)} bands lie within {low:g} to {high:g}: "
                f"the {subject} from {full_axis[0]:g} to {full_axis[-1]:g}"
            )
        axis = full_axis[kept_bands]
    bands = source.bands if kept_bands is None else len(kept_bands)
    settings.check_bands(bands)
    if unwritable_reason:
        raise RefusedError(unwritable_reason, "full")
    original = m.Original(
        stream=source.stream, run=source.number, first=source.n_expired, band_range=request.band_range
    )
    redo_source = RedoSource(original=original, key=source.key, bands=source.bands, kept_bands=kept_bands)
    details: RunDetails = replace(source.details, begun_by=request.token, redo_source=redo_source)
    run = log.runs.add(request.name, settings=settings, bands=bands, axis=axis, time=time, details=details)
    run.n_logged = source.n_logged - source.n_expired
    run.n_coords = source.n_coords
    log.runs.save(run)
    return run
