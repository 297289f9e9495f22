"""Reading a run back from the log, for `ossmf export` and the live page."""

from msgspec.structs import replace

from ossmf.wire import messages as m
from ossmf.wire.settings import as_first_release, switches
from ossmf.wire.update import Update

from .log import Log
from .runs import Run

PAGE_BYTES = 2 * 2**20


def record(log: Log, run: Run, request: m.Recall) -> m.Record:
    relevant, intake = log.results.extras(run)
    return m.Record(
        id=request.id,
        run=run.number,
        settings=as_first_release(run.settings),
        assume=switches(run.settings),
        first=run.first,
        n_coords=run.n_coords,
        update=run.update if request.knows_assumptions else _for_first_release(run),
        relevant=relevant,
        intake=intake,
        history=log.results.history(run, request.history_after),
    )


def _for_first_release(run: Run) -> Update | None:
    """Its `export` works the abundances out by itself, and knows only of a forced `normalize`."""
    if run.update is None:
        return None
    unknown = [name for name, used in run.update.assumptions.items() if used]
    if run.settings.normalize is True:
        unknown = [name for name in unknown if name != "normalize"]
    if not unknown:
        return run.update
    warning = f"this run uses {', '.join(unknown)}, which this ossmf leaves out of the abundances: upgrade it"
    return replace(run.update, warnings=[*run.update.warnings, warning])


def page(log: Log, run: Run, request: m.Read) -> m.Page:
    position = max(request.position, run.first)
    return m.Page(id=request.id, position=position, blocks=log.read(run, position, PAGE_BYTES, with_coords=True))
