"""A worker pulls a run from the log at its own pace: first a checkpoint, and then the spectra from there on."""

import numpy as np

from ossmf.compatibility.settings import as_stated
from ossmf.wire import messages as m

from ..log import Log
from .leases import ActiveLease

FETCH_BYTES = 2 * 2**20
# At most this many fetches wait under one lease.
MAX_WAITING_FETCHES = 64


def read_checkpoint(log: Log, lease: ActiveLease, request: m.Resume) -> m.Checkpoint:
    """Return the requested chunk of the latest checkpoint. If there is none, return the settings to start with."""
    before = lease.run.n_logged + 1 if request.before is None else request.before
    checkpoints = log.checkpoints
    key = lease.run.key
    position = max((saved for saved in checkpoints.positions(key) if saved < before), default=0)
    reply = m.Checkpoint(lease=lease.name, position=position, parts=[], offset=request.offset)
    if position:
        reply.size = checkpoints.size(key, position)
        size = max(min(reply.size - request.offset, request.most_bytes or reply.size), 0)
        reply.parts = [np.frombuffer(checkpoints.read(key, position, offset=request.offset, size=size), np.uint8)]
    else:
        reply.settings = as_stated(lease.run.settings)
    return reply


def queue_fetch(lease: ActiveLease, request: m.Fetch, now: float) -> None:
    if len(lease.fetches) < MAX_WAITING_FETCHES:
        lease.fetches[request.position] = request, now + m.HOLD_SECONDS


def answer_fetches(log: Log, lease: ActiveLease, now: float) -> list[m.Records]:
    """Answer each waiting fetch that has spectra to get, or has waited long enough."""
    run = lease.run
    replies = []
    for position, (request, deadline) in list(lease.fetches.items()):
        if position < run.n_logged or run.closed or now >= deadline:
            replies.append(_read_records(log, lease, request))
            del lease.fetches[position]
    return replies


def _read_records(log: Log, lease: ActiveLease, request: m.Fetch) -> m.Records:
    """Answer one fetch, up to the next position where spectra start or stop being suspect or unavailable."""
    run = lease.run
    position = request.position
    logged = []
    unavailable = [(0, run.n_expired), *run.set_aside]
    skip = max((end - position for start, end in unavailable if start <= position < end), default=0)
    if not skip and position < run.n_logged:
        boundaries = (
            *run.suspect_range,
            *(start for start, _ in unavailable),
            run.n_logged,
            position + (request.most or 0),
        )
        stop = min(boundary for boundary in boundaries if boundary > position)
        logged = log.read(run, position, FETCH_BYTES, stop=stop)
    blocks = [block.spectra for block in logged]
    has_other_instruments = any(arrival.source for block in logged for arrival in block.arrivals)
    reached = position + skip + sum(map(len, blocks))
    lease.sent_until = max(lease.sent_until, reached)
    return m.Records(
        lease=lease.name,
        position=position,
        skip=skip,
        blocks=blocks,
        suspect=run.suspect_range[0] <= position < run.suspect_range[1],
        more=reached < run.n_logged,
        end=run.closed and reached >= run.n_logged,
        n_logged=run.n_logged,
        sources=[block.per_spectrum("source").astype(np.int32) for block in logged] if has_other_instruments else [],
    )
