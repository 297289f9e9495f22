"""Describe runs and workers as `ossmf status`, the live page and the metrics show them."""

from ossmf.compatibility.older_clients import settings_in_status
from ossmf.core.summary import Diagnostics, values_of
from ossmf.wire import messages as m
from ossmf.wire.update import with_nulls

from ..leasing.leases import ActiveLease, ConnectedWorker
from ..runs.run import Run


def of_run(run: Run, lease: ActiveLease | None) -> m.RunStatus:
    update = run.update_or_empty
    return m.RunStatus(
        state=run.state,
        stream=run.stream,
        run=run.number,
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
        **settings_in_status(run.settings),
        **values_of(update, Diagnostics),
    )


def of_worker(worker: ConnectedWorker) -> m.WorkerStatus:
    heartbeat = worker.heartbeat
    return m.WorkerStatus(
        name=worker.name,
        ready=heartbeat.ready,
        runs=len(worker.leases),
        metrics_url=heartbeat.metrics_url,
        trouble=heartbeat.trouble,
    )
