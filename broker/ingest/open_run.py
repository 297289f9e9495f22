"""Joining a stream's open run, or beginning one."""

import numpy as np

from ossmf.compatibility.settings import meant_by, objections
from ossmf.core.resampling import coverage
from ossmf.core.screening.faults import MOST_MISSING
from ossmf.errors import RefusedError
from ossmf.wire import limits
from ossmf.wire import messages as m

from ..log import Log
from ..run_registry import Registry
from ..runs.run import Details, Run


def open_run(request: m.Open, *, log: Log, registry: Registry, unwritable: str | None, time: float) -> m.Opened:
    limits.check_name(request.stream)
    settings, about = meant_by(request.settings), request.about
    about.check()
    bands = request.bands or (None if request.axis is None else request.axis.size)
    if bands is not None:
        limits.check_bands(bands, request.axis)
        settings.check_bands(bands)
    reply = m.Opened(id=request.id, run=0, n_logged=0, log=log.name, metadata={})
    run = earlier = registry.open_run(request.stream)
    if run and not (request.new_run and _is_anothers(run, request)):
        _check_agreement(run, request, bands)
        reply.abandoned_for = run.idleness.abandoned_for(time) if run.n_logged else None
        if request.bands and (joined := run.details.about.joined_by(about)) != run.details.about:
            joined.check()
            _check_writable(unwritable)
            run.details.about = joined
            log.runs.save(run)
    else:
        registry.check_room(request.stream)
        reply.left_open = earlier.number if earlier else 0
        if request.bands is None:
            return reply
        _check_writable(unwritable)
        if earlier:
            registry.close(earlier)
        details = Details(about=about, begun_by=request.publisher)
        run = log.runs.add(
            request.stream, settings=settings, bands=request.bands, axis=request.axis, time=time, details=details
        )
        registry.remember(run)
    reply.run, reply.n_logged = run.number, run.n_logged
    reply.metadata, reply.axis_unit = run.details.about.metadata, run.details.about.axis_unit
    reply.axis = run.axis if _is_to_be_resampled(run, request) else None
    return reply


def _is_anothers(run: Run, request: m.Open) -> bool:
    """Without a name to go by, an empty run may be what this same request began a moment ago."""
    if request.publisher is None:
        return bool(run.n_logged or run.details.begun_by or _objections(run, request, request.bands))
    return request.publisher != run.details.begun_by


def _check_writable(unwritable: str | None) -> None:
    if unwritable:
        raise RefusedError(unwritable, "full")


def _is_to_be_resampled(run: Run, request: m.Open) -> bool:
    if not request.resample or request.axis is None or run.axis is None:
        return False
    return request.axis.size != run.bands or run.axis_difference(request.axis) is not None


def _check_agreement(run: Run, request: m.Open, bands: int | None) -> None:
    if found := _objections(run, request, bands):
        raise RefusedError(
            f"{run} is open, and has {'; '.join(found)}. Use another stream, or end that run with `ossmf finish`",
            "mismatch",
        )


def _objections(run: Run, request: m.Open, bands: int | None) -> list[str]:
    if original := run.original:
        return [f"the spectra of run {original.run} of {original.stream!r}, which it redoes"]
    if _is_to_be_resampled(run, request):
        return _objections_to_resampling(run, request)
    found = objections(request.settings, run.settings)
    has_axes = run.axis is not None and request.axis is not None
    could_resample = " (resample=True, or --resample, would interpolate)" if has_axes else ""
    if bands not in (None, run.bands):
        found.append(f"{run.bands} bands, not {bands}{could_resample}")
    elif bands and (difference := run.axis_difference(request.axis)):
        found.append(difference + could_resample)
    return found


def _objections_to_resampling(run: Run, request: m.Open) -> list[str]:
    assert run.axis is not None and request.axis is not None
    found = objections(request.settings, run.settings, on_its_axis=False)
    if (share := coverage(request.axis, run.axis)) < 1 - MOST_MISSING:
        ours, theirs = (f"{np.min(axis):g} to {np.max(axis):g}" for axis in (run.axis, request.axis))
        found.append(f"an axis from {ours}, of which one from {theirs} covers only {share:.0%}")
    return found
