"""What a lease's worker pulls from the log: a checkpoint, and the spectra from there on, at its own pace."""

import numpy as np

from ossmf.compatibility.settings import as_stated
from ossmf.wire import messages as m

from ..log import Log
from .leases import Lease

FETCH_BYTES = 2 * 2**20
MOST_FETCHES = 64  # that wait under one lease


def checkpoint(log: Log, lease: Lease, request: m.Resume) -> m.Checkpoint:
    before = lease.run.n_logged + 1 if request.before is None else request.before
    checkpoints, key = log.checkpoints, lease.run.key
    position = max((at for at in checkpoints.positions(key) if at < before), default=0)
    reply = m.Checkpoint(lease=lease.name, position=position, parts=[], offset=request.offset)
    if position:
        reply.size = checkpoints.size(key, position)
        size = max(min(reply.size - request.offset, request.most_bytes or reply.size), 0)
        reply.parts = [np.frombuffer(checkpoints.read(key, position, offset=request.offset, size=size), np.uint8)]
    else:
        reply.settings = as_stated(lease.run.settings)
    return reply


def hold(lease: Lease, request: m.Fetch, now: float) -> None:
    if len(lease.fetches) < MOST_FETCHES:
        lease.fetches[request.position] = request, now + m.HOLD_SECONDS


def answers(log: Log, lease: Lease, now: float) -> list[m.Records]:
    """To each waiting fetch that has spectra to get, or has waited long enough."""
    run, found = lease.run, []
    for position, (request, until) in list(lease.fetches.items()):
        if position < run.n_logged or run.closed or now >= until:
            found.append(_records(log, lease, request))
            del lease.fetches[position]
    return found


def _records(log: Log, lease: Lease, request: m.Fetch) -> m.Records:
    """Up to the next place where spectra start or stop being suspect or unavailable."""
    run, position, logged = lease.run, request.position, []
    gone = [(0, run.first), *run.set_aside]
    skip = max((end - position for start, end in gone if start <= position < end), default=0)
    if not skip and position < run.n_logged:
        edges = *run.suspect, *(start for start, _ in gone), run.n_logged, position + (request.most or 0)
        stop = min(edge for edge in edges if edge > position)
        logged = log.read(run, position, FETCH_BYTES, stop=stop)
    blocks = [block.spectra for block in logged]
    has_others = any(arrival.source for block in logged for arrival in block.arrivals)
    reached = position + skip + sum(map(len, blocks))
    lease.served = max(lease.served, reached)
    return m.Records(
        lease=lease.name,
        position=position,
        skip=skip,
        blocks=blocks,
        suspect=run.suspect[0] <= position < run.suspect[1],
        more=reached < run.n_logged,
        end=run.closed and reached >= run.n_logged,
        n_logged=run.n_logged,
        sources=[block.each("source").astype(np.int32) for block in logged] if has_others else [],
    )
