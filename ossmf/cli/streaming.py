"""Send a run from the command line: paced, with progress, and tidy when interrupted."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from ..client.publisher import Publisher
from ..client.requests import Requests
from ..core.arrays import Array
from ..errors import OssmfError
from ..files.spectra import Spectra
from ..wire import messages as m
from ..wire.update import Update
from .display import note

PACE_SECONDS = 0.02

Block = tuple[Array, Array | None]  # spectra and coords


def blocks_of(spectra: Spectra) -> Iterator[Block]:
    rows = max(2**18 // spectra.values.shape[1], 1)
    for start in range(0, len(spectra.values), rows):
        part = slice(start, start + rows)
        yield spectra.values[part], None if spectra.coords is None else spectra.coords[part]


def paced(blocks: Iterable[Block], rate: float | None, stop: threading.Event | None = None) -> Iterator[Block]:
    """The same spectra, at `rate` a second. Once `stop` is set, it raises KeyboardInterrupt."""
    stop = stop or threading.Event()
    began, count = time.monotonic(), 0
    for values, coords in blocks:
        rows = max(int(min(rate * PACE_SECONDS, len(values))), 1) if rate else len(values)
        for start in range(0, len(values), rows):
            if stop.wait(began + count / rate - time.monotonic() if rate else 0):
                raise KeyboardInterrupt
            part = values[start : start + rows]
            count += len(part)
            yield part, None if coords is None else coords[start : start + rows]


def stream_run(
    broker: str,
    stream: str,
    blocks: Iterable[Block],
    total: int | None,
    show: Callable[[str, str, int, int | None], None],
    keep_open: bool = False,
    **arguments: Any,
) -> Update | None:
    """Publish the blocks and finish the run. `arguments` go to the Publisher."""
    with Publisher(broker, stream, **arguments) as publisher:
        with Requests(broker) as requests:
            if not requests.status().workers:
                note(f"no worker is connected to {broker} yet; the broker will keep the spectra until one is")
        sent = 0
        try:
            for values, coords in blocks:
                publisher.send(values, coords)
                if not sent and publisher.n_earlier:
                    note(f"joined run {publisher.run} of {stream!r}, which holds {publisher.n_earlier} spectra")
                sent += len(values)
                show(stream, "sent", sent, total)
            if keep_open:
                publisher.flush()
                return None
            return publisher.finish(lambda done, logged: show(stream, "unmixed", done, logged))
        except KeyboardInterrupt:
            _abandon(broker, publisher, end_run=not (keep_open or publisher.n_earlier))
            raise


def _abandon(broker: str, publisher: Publisher, end_run: bool) -> None:
    """End an interrupted run, so that running the command again does not count its spectra twice."""
    deadline = time.monotonic() + 1
    while publisher.unacknowledged() and time.monotonic() < deadline:
        time.sleep(0.02)
    publisher.close(flush=False)
    if end_run and publisher.run:
        with suppress(OssmfError), Requests(broker) as requests:
            requests.ask(m.Finish(stream=publisher.stream, run=publisher.run), 1)
            note(f"run {publisher.run} of {publisher.stream!r} was ended early")
