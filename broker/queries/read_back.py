"""Reading a run back from the log, for `ossmf runs`, `ossmf export` and the live page."""

from ossmf.compatibility.older_clients import update_to_recall
from ossmf.compatibility.settings import as_dialect_1, as_stated
from ossmf.wire import messages as m
from ossmf.wire.keys import Grant

from ..log import Log
from ..runs.run import Run

PAGE_BYTES = 2 * 2**20
LISTED_RUNS = 100  # at a time, so that no acknowledgement waits long


def record(log: Log, run: Run, request: m.Recall) -> m.Record:
    return m.Record(
        id=request.id,
        run=run.number,
        settings=as_dialect_1(run.settings),
        in_full=as_stated(run.settings),
        about=run.details.about,
        axis=run.axis,
        labelled=run.details.labelled,
        n_instruments=log.count_instruments(run),
        info=info(run),
        first=run.first,
        n_coords=run.n_coords,
        update=update_to_recall(run.update, run.settings, request),
        relevant=log.results.relevant(run),
        intake=log.results.screen(run),
        history=log.results.history(run, request.history_after),
    )


def page(log: Log, run: Run, request: m.Read) -> m.Page:
    position = max(request.position, run.first)
    stop = request.most and position + request.most
    return m.Page(id=request.id, position=position, blocks=log.read(run, position, PAGE_BYTES, stop=stop))


def listing(log: Log, request: m.ListRuns, grant: Grant) -> m.RunList:
    condition, values = "id > ?", list[object]([request.cursor or 0])
    if request.stream is not None:
        condition, values = f"{condition} AND stream = ?", [*values, request.stream]
    runs = list(log.runs.select(condition, *values, most=LISTED_RUNS))
    cursor = runs[-1].key if len(runs) == LISTED_RUNS else None
    return m.RunList(id=request.id, runs=[info(run) for run in runs if grant.covers(run.stream)], cursor=cursor)


def info(run: Run) -> m.RunInfo:
    update = run.last_update
    return m.RunInfo(
        stream=run.stream,
        run=run.number,
        state="aborted" if run.aborted else run.state,
        opened_at=run.opened_at,
        active_at=update.time if run.final else max(run.idleness.fed_at, run.opened_at),
        n_logged=run.n_logged,
        n_expired=run.first,
        n_components=len(update.components),
        bands=run.bands,
        settings=run.settings.as_shown(),
        metadata=run.details.about.metadata,
        axis_unit=run.details.about.axis_unit,
        flags=update.flags,
        redo_of=run.original,
    )
