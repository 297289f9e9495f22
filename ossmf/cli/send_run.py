"""Send a run from the command line at a chosen rate, show its progress, and end it if the user interrupts."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from ossmf.client.publisher import Publisher
from ossmf.client.requests import FIRST_CONTACT_SECONDS, Requests
from ossmf.errors import InputError, OssmfError
from ossmf.files.spectra import Block, Description
from ossmf.wire import messages as m
from ossmf.wire.address import Endpoint
from ossmf.wire.limits import MAX_TEXT_LENGTH
from ossmf.wire.run_description import MAX_NOTES, Origin, as_utf8_text
from ossmf.wire.update import Update

from .display import print_note

# Under a limited rate, the spectra of about this many seconds are sent together.
PACE_SECONDS = 0.02


def paced(blocks: Iterable[Block], rate: float | None, stop: threading.Event | None = None) -> Iterator[Block]:
    """Yield the same spectra at `rate` a second, or at once if there is no rate.

    Once `stop` is set, this raises KeyboardInterrupt.
    """
    stop = stop or threading.Event()
    began = time.monotonic()
    count = 0
    for values, coords in blocks:
        rows_per_part = max(int(min(rate * PACE_SECONDS, len(values))), 1) if rate else len(values)
        for start in range(0, len(values), rows_per_part):
            delay = min(began + count / rate - time.monotonic(), 1e6) if rate else 0
            if stop.wait(delay):
                raise KeyboardInterrupt
            part = values[start : start + rows_per_part]
            count += len(part)
            yield part, None if coords is None else coords[start : start + rows_per_part]


def publisher_arguments(source: Description, name: str) -> dict[str, Any]:
    """Return what a file says about its spectra, as arguments for a Publisher."""
    origin = Origin(
        name=shorten_text(name),
        format=shorten_text(source.format),
        notes=[shorten_text(text) for text in source.notes[:MAX_NOTES]],
        grid=source.grid and (int(source.grid[0]), int(source.grid[1])),
        envi=source.envi,
    )
    unit = source.axis_unit and shorten_text(source.axis_unit)
    names = [shorten_text(coord_name) for coord_name in source.coord_names]
    return {"axis": source.axis, "axis_unit": unit, "coord_names": names, "_origin": origin}


def shorten_text(text: str) -> str:
    """Make a file's text fit to send, since it may be longer than a run allows."""
    return as_utf8_text(text if len(text) <= MAX_TEXT_LENGTH else text[: MAX_TEXT_LENGTH - 3] + "...")


def open_run_error(stream: str, count: int) -> InputError:
    return InputError(
        f"{stream!r} has an open run that holds {count} spectra. "
        "End it with `ossmf finish`; or add to it with `ossmf publish --join`, or begin the next with --new-run"
    )


def warn_if_no_worker(status: m.StatusReport, broker: Endpoint) -> None:
    if not status.workers:
        print_note(f"no worker is connected to {broker} yet; the broker will keep the spectra until one is")


def send_run(
    broker: Endpoint,
    stream: str,
    blocks: Iterable[Block],
    total: int | None,
    show_progress: Callable[[str, str, int, int | None], None],
    *,
    labels: Sequence[str] | None = None,
    join: bool = False,
    new_run: bool = False,
    keep_open: bool = False,
    **arguments: Any,
) -> Update | None:
    """Publish the blocks, finish the run and return its final update. Return None if the run is kept open.

    `arguments` go to the Publisher.
    """
    publisher = Publisher(broker.address, stream, key=broker.key, new_run=new_run, **arguments)
    with publisher, Requests(broker) as requests:
        if publisher.n_earlier and not join:
            raise open_run_error(stream, publisher.n_earlier)
        warn_if_no_worker(requests.status(), broker)
        n_sent = 0
        try:
            for values, coords in blocks:
                first = n_sent
                n_sent += len(values)
                block_labels = None if labels is None else [shorten_text(label) for label in labels[first:n_sent]]
                publisher.send(values, coords, block_labels)
                show_progress(stream, "sent", n_sent, total)
            if keep_open:
                publisher.flush()
                return None
            return publisher.finish(lambda done, logged: show_progress(stream, "unmixed", done, logged))
        except KeyboardInterrupt:
            deadline = time.monotonic() + 1
            while publisher.unacknowledged() and time.monotonic() < deadline:
                time.sleep(0.02)
            publisher.close(flush=False)
            if publisher.run and not (keep_open or join):
                _finish_unless_shared(requests, stream, publisher.run, n_sent)
            raise


def _finish_unless_shared(requests: Requests, stream: str, run_number: int, n_sent: int) -> None:
    """End an interrupted run, so that the command can be run again, unless others have added to it."""
    try:
        runs = requests.status().streams
        if any((run.stream, run.run) == (stream, run_number) and run.n_logged <= n_sent for run in runs):
            requests.ask(m.Finish(stream=stream, run=run_number), FIRST_CONTACT_SECONDS)
            print_note(f"run {run_number} of {stream!r} was ended early")
    except (OssmfError, KeyboardInterrupt) as error:
        cause = str(error) or "interrupted again"
        print_note(f"run {run_number} of {stream!r} could not be ended ({cause}). End it with `ossmf finish STREAM`")
