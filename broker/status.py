"""The broker's state, as `ossmf status`, the live page and the metrics show it."""

from ossmf.wire import messages as m
from ossmf.wire.settings import as_first_release, switches
from ossmf.wire.update import Update, with_nulls

from .leases import Lease, Worker
from .runs import Run

_OWN = {"stream", "run", "uncertainty", "metadata", "axis_unit"}
_FROM_UPDATE = set(m.RunStatus.__struct_fields__) & set(Update.__struct_fields__) - _OWN


def of_run(run: Run, lease: Lease | None) -> m.RunStatus:
    update = run.last_update
    return m.RunStatus(
        state=run.state,
        stream=run.stream,
        run=run.number,
        settings=as_first_release(run.settings),
        assume=switches(run.settings),
        memory=run.settings.memory,
        bands=run.bands,
        n_logged=run.n_logged,
        lag=run.lag,
        latency=run.latency,
        n_components=len(update.components),
        uncertainty=with_nulls(update.uncertainty),
        worker=lease.worker.name if lease else None,
        parked=run.idleness.parked,
        metadata=run.details.about.metadata,
        axis_unit=run.details.about.axis_unit,
        fed_at=run.idleness.fed_at,
        redo_of=run.original,
        **{name: getattr(update, name) for name in _FROM_UPDATE},
    )


def of_worker(worker: Worker) -> m.WorkerStatus:
    heartbeat = worker.heartbeat
    return m.WorkerStatus(
        name=worker.name,
        ready=heartbeat.ready,
        runs=len(worker.leases),
        metrics_url=heartbeat.metrics_url,
        trouble=heartbeat.trouble,
    )
