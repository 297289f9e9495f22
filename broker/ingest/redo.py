"""Beginning a run that unmixes the spectra of another again, where they lie in the log."""

import numpy as np
from msgspec.structs import replace

from ossmf.compatibility.settings import meant_by
from ossmf.core.resampling import bands_within
from ossmf.errors import InputError, RefusedError
from ossmf.wire import limits
from ossmf.wire import messages as m
from ossmf.wire.keys import Grant

from ..log import Log
from ..run_registry import Registry
from ..runs.run import Details, RedoSource, Run


def redo(request: m.Redo, grant: Grant, *, log: Log, registry: Registry, unwritable: str | None, time: float) -> Run:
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
    if source.closed and source.first >= source.n_logged:
        why = f"all {source.n_logged} spectra have expired from the log" if source.n_logged else "no spectra were sent"
        raise RefusedError(f"{source} cannot be redone: {why}", "expired")
    if taken := registry.open_run(request.name):
        raise RefusedError(f"{taken} is open: give the redo another name, or end that run", "mismatch")
    registry.check_room(request.name)
    run = _begin(request, source, log=log, unwritable=unwritable, time=time)
    registry.remember(run)
    if source.closed:
        registry.close(run)
    return run


def _begin(request: m.Redo, source: Run, *, log: Log, unwritable: str | None, time: float) -> Run:
    axis, kept, settings = source.axis, None, meant_by(request.settings)
    if request.band_range:
        whole = np.arange(source.bands, dtype=float) if axis is None else axis
        kept = bands_within(whole, request.band_range).tolist()
        if len(kept) < 2 or not np.isfinite(request.band_range).all():
            low, high = request.band_range
            runs = "bands are numbered" if axis is None else "axis runs"
            raise InputError(
                f"{len(kept)} bands lie within {low:g} to {high:g}: the {runs} from {whole[0]:g} to {whole[-1]:g}"
            )
        axis = whole[kept]
    bands = source.bands if kept is None else len(kept)
    settings.check_bands(bands)
    if unwritable:
        raise RefusedError(unwritable, "full")
    original = m.Original(stream=source.stream, run=source.number, first=source.first, band_range=request.band_range)
    loan = RedoSource(original=original, key=source.key, bands=source.bands, kept=kept)
    details: Details = replace(source.details, begun_by=request.token, loan=loan)
    run = log.runs.add(request.name, settings=settings, bands=bands, axis=axis, time=time, details=details)
    run.n_logged, run.n_coords = source.n_logged - source.first, source.n_coords
    log.runs.save(run)
    return run
