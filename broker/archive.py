"""Reading a run back from the log, for `ossmf export` and the live page."""

from ossmf.wire import messages as m
from ossmf.wire.settings import as_first_release, switches

from .log import Log
from .runs import Run

PAGE_BYTES = 2 * 2**20


def record(log: Log, run: Run, request: m.Recall) -> m.Record:
    relevant, intake = log.extras(run)
    return m.Record(
        id=request.id,
        run=run.number,
        settings=as_first_release(run.settings),
        assume=switches(run.settings),
        first=run.first,
        n_coords=run.n_coords,
        update=run.update,
        relevant=relevant,
        intake=intake,
        history=log.history(run, request.history_after),
    )


def page(log: Log, run: Run, request: m.Read) -> m.Page:
    position = max(request.position, run.first)
    return m.Page(id=request.id, position=position, blocks=log.read(run, position, PAGE_BYTES, with_coords=True))
