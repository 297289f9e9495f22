"""Reading a run back from the log, for `ossmf runs`, `ossmf export` and the live page."""

from msgspec.structs import replace

from ossmf.wire import messages as m
from ossmf.wire.keys import Grant
from ossmf.wire.settings import as_first_release, as_shown, in_full
from ossmf.wire.update import Update

from .log import Log
from .runs import Run

PAGE_BYTES = 2 * 2**20
LISTED_RUNS = 100  # at a time, so that no acknowledgement waits long


def record(log: Log, run: Run, request: m.Recall) -> m.Record:
    return m.Record(
        id=request.id,
        run=run.number,
        settings=as_first_release(run.settings),
        in_full=in_full(run.settings),
        about=run.details.about,
        axis=run.axis,
        labelled=run.details.labelled,
        n_instruments=log.count_instruments(run),
        info=info(run),
        first=run.first,
        n_coords=run.n_coords,
        update=run.update if request.knows_assumptions else _for_first_release(run),
        relevant=log.results.relevant(run),
        intake=log.results.screen(run),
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
        settings=as_shown(run.settings),
        metadata=run.details.about.metadata,
        axis_unit=run.details.about.axis_unit,
        flags=update.flags,
        redo_of=run.original,
    )
