"""Send a run from the command line: paced, with progress, and tidy when interrupted."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from ossmf.client.publisher import Publisher
from ossmf.client.requests import Requests
from ossmf.errors import InputError, OssmfError
from ossmf.files.spectra import Block, Description
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.limits import MAX_TEXT_LENGTH
from ossmf.wire.run_description import MOST_NOTES, Origin, sendable
from ossmf.wire.update import Update

from .display import note

PACE_SECONDS = 0.02


def paced(blocks: Iterable[Block], rate: float | None, stop: threading.Event | None = None) -> Iterator[Block]:
    """The same spectra, at `rate` a second. Once `stop` is set, it raises KeyboardInterrupt."""
    stop = stop or threading.Event()
    began, count = time.monotonic(), 0
    for values, coords in blocks:
        rows = max(int(min(rate * PACE_SECONDS, len(values))), 1) if rate else len(values)
        for start in range(0, len(values), rows):
            if stop.wait(min(began + count / rate - time.monotonic(), 1e6) if rate else 0):
                raise KeyboardInterrupt
            part = values[start : start + rows]
            count += len(part)
            yield part, None if coords is None else coords[start : start + rows]


def told_of(source: Description, name: str) -> dict[str, Any]:
    """What a file says of its spectra, as arguments of a Publisher."""
    origin = Origin(
        name=short(name),
        format=short(source.format),
        notes=[short(text) for text in source.notes[:MOST_NOTES]],
        grid=source.grid and (int(source.grid[0]), int(source.grid[1])),
        envi=source.envi,
    )
    unit, names = source.axis_unit and short(source.axis_unit), [short(one) for one in source.coord_names]
    return {"axis": source.axis, "axis_unit": unit, "coord_names": names, "_origin": origin}


def short(text: str) -> str:
    """A file's text may be longer than a run's can."""
    return sendable(text if len(text) <= MAX_TEXT_LENGTH else text[: MAX_TEXT_LENGTH - 3] + "...")


def run_is_open(stream: str, count: int) -> InputError:
    return InputError(
        f"{stream!r} has an open run that holds {count} spectra. "
        "End it with `ossmf finish`; or add to it with `ossmf publish --join`, or begin the next with --new-run"
    )


def note_if_no_worker(status: m.StatusReport, broker: Endpoint) -> None:
    if not status.workers:
        note(f"no worker is connected to {broker} yet; the broker will keep the spectra until one is")


def stream_run(
    broker: Endpoint,
    stream: str,
    blocks: Iterable[Block],
    total: int | None,
    show: Callable[[str, str, int, int | None], None],
    *,
    labels: Sequence[str] | None = None,
    join: bool = False,
    new_run: bool = False,
    keep_open: bool = False,
    **arguments: Any,
) -> Update | None:
    """Publish the blocks and finish the run. `arguments` go to the Publisher."""
    publisher = Publisher(broker.address, stream, key=broker.key, new_run=new_run, **arguments)
    with publisher, Requests(broker) as requests:
        if publisher.n_earlier and not join:
            raise run_is_open(stream, publisher.n_earlier)
        note_if_no_worker(requests.status(), broker)
        sent = 0
        try:
            for values, coords in blocks:
                first, sent = sent, sent + len(values)
                publisher.send(
                    values, coords, None if labels is None else [short(label) for label in labels[first:sent]]
                )
                show(stream, "sent", sent, total)
            if keep_open:
                publisher.flush()
                return None
            return publisher.finish(lambda done, logged: show(stream, "unmixed", done, logged))
        except KeyboardInterrupt:
            deadline = time.monotonic() + 1
            while publisher.unacknowledged() and time.monotonic() < deadline:
                time.sleep(0.02)
            publisher.close(flush=False)
            if publisher.run and not (keep_open or join):
                _end_if_ours(requests, stream, publisher.run, sent)
            raise


def _end_if_ours(requests: Requests, stream: str, number: int, sent: int) -> None:
    """End an interrupted run, so that the command can be run again, unless others have added to it."""
    with suppress(OssmfError):
        if any(
            (run.stream, run.run) == (stream, number) and run.n_logged <= sent for run in requests.status(1).streams
        ):
            requests.ask(m.Finish(stream=stream, run=number), 1)
            note(f"run {number} of {stream!r} was ended early")
