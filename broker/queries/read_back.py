"""Read runs back from the log, for `ossmf runs`, `ossmf export` and the live page."""

from ossmf.compatibility.older_clients import settings_in_record, update_to_recall
from ossmf.wire import messages as m
from ossmf.wire.keys import Grant

from ..log import Log
from ..runs.run import Run

PAGE_BYTES = 2 * 2**20
# One reply lists at most this many runs, so that no acknowledgement waits long behind it.
RUNS_PER_PAGE = 100


def recall(log: Log, run: Run, request: m.Recall) -> m.Record:
    """Return all that the log has of a run, except its spectra."""
    return m.Record(
        id=request.id,
        run=run.number,
        **settings_in_record(run.settings),
        about=run.details.about,
        axis=run.axis,
        labelled=run.details.labelled,
        n_instruments=log.count_instruments(run),
        info=run_info(run),
        first=run.n_expired,
        n_coords=run.n_coords,
        update=update_to_recall(run.update, run.settings, request),
        relevant=log.results.relevant(run),
        intake=log.results.screen(run),
        history=log.results.history(run, request.history_after),
    )


def read_page(log: Log, run: Run, request: m.Read) -> m.Page:
    """Return the run's spectra from the requested position, or from the first that has not expired."""
    position = max(request.position, run.n_expired)
    stop = request.most and position + request.most
    return m.Page(id=request.id, position=position, blocks=log.read(run, position, PAGE_BYTES, stop=stop))


def list_runs(log: Log, request: m.ListRuns, grant: Grant) -> m.RunList:
    """Return the next page of the list of runs, without those that the key is not for."""
    condition = "id > ?"
    values = list[object]([request.cursor or 0])
    if request.stream is not None:
        condition = f"{condition} AND stream = ?"
        values = [*values, request.stream]
    runs = list(log.runs.select(condition, *values, limit=RUNS_PER_PAGE))
    cursor = runs[-1].key if len(runs) == RUNS_PER_PAGE else None
    return m.RunList(id=request.id, runs=[run_info(run) for run in runs if grant.covers(run.stream)], cursor=cursor)


def run_info(run: Run) -> m.RunInfo:
    update = run.update_or_empty
    return m.RunInfo(
        stream=run.stream,
        run=run.number,
        state="aborted" if run.aborted else run.state,
        opened_at=run.opened_at,
        active_at=update.time if run.final else max(run.idleness.fed_at, run.opened_at),
        n_logged=run.n_logged,
        n_expired=run.n_expired,
        n_components=len(update.components),
        bands=run.bands,
        settings=run.settings.as_shown(),
        metadata=run.details.about.metadata,
        axis_unit=run.details.about.axis_unit,
        flags=update.flags,
        redo_of=run.original,
    )
