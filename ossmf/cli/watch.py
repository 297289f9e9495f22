"""Send each file that appears in a folder exactly once, for `ossmf publish --watch`."""

import hashlib
import math
import os
import socket
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from ossmf.client.publisher import Publisher
from ossmf.client.requests import Requests
from ossmf.core.screening.faults import MAX_MISSING
from ossmf.errors import InputError, RefusedError
from ossmf.files.inference.common_axis import CommonAxis
from ossmf.files.loading.folders import labels_among_files, list_spectra_files
from ossmf.files.reading import open_spectra
from ossmf.files.spectra import Source
from ossmf.files.watch.finished_files import FinishedFiles
from ossmf.files.watch.sent_files import SentFiles
from ossmf.wire.address import Endpoint
from ossmf.wire.limits import MAX_NAME_LENGTH
from ossmf.wire.run_description import as_utf8_text
from ossmf.wire.update import Update

from .display import print_note, replace_unprintable
from .send_run import open_run_error, paced, publisher_arguments, shorten_text, warn_if_no_worker

POLL_SECONDS = 0.2
MAX_SKIPPED_LISTED = 20
MAX_NOTES_PRINTED = 20


class FolderWatch:
    """Sends the files of one folder to one run.

    `reading` holds the arguments for `open_spectra`, and `arguments` go to the Publisher.
    """

    def __init__(
        self, folder: Path, broker: Endpoint, stream: str, reading: dict[str, Any], rate: float | None, **arguments: Any
    ) -> None:
        self._folder = folder
        self._broker = broker
        self._stream = stream
        self._reading = reading
        self._rate = rate
        self._arguments = arguments
        # For each file, this says how many of its spectra have been sent and how many it has.
        self._progress: dict[str, tuple[int, int]] = {}
        self._skipped: set[str] = set()
        # This process has itself seen these files complete, so if one turns up again, it has changed.
        self._seen_complete: set[str] = set()
        self._printed_notes: set[str] = set()
        self._first_file: Source | None = None

    @property
    def n_sent(self) -> int:
        return sum(sent for sent, _ in self._progress.values())

    def run(self, *, settle: float, idle: float | None, join: bool, keep_open: bool) -> Update | None:
        """Watch until Ctrl-C, or for `idle` seconds after the last file. Return the final update, if there is one."""
        list_spectra_files(self._folder)  # This reports an absent folder before the broker is asked anything.
        with ExitStack() as self._stack:
            self._sent_files = self._stack.enter_context(closing(SentFiles(self._sent_files_path())))
            self._publisher = self._connect(None)
            self._resume_or_check_run(join)
            print_note(f"watching {self._folder}; Ctrl-C {'leaves the run open' if keep_open else 'finishes the run'}")
            finished_files = FinishedFiles(self._folder, settle)
            with suppress(KeyboardInterrupt):
                self._poll_folder(finished_files, math.inf if idle is None else idle)
            self._skipped |= {path.name for path in finished_files.waiting} - self._progress.keys()
            if self._skipped:
                names = ", ".join(sorted(self._skipped)[:MAX_SKIPPED_LISTED])
                print_note(f"{len(self._skipped)} file(s) were not sent: {names}")
            if not self.n_sent:
                raise InputError(f"no spectra arrived in {self._folder}")
            self._publisher.flush()
            if keep_open:
                return None
            final = self._publisher.finish()
            self._sent_files.clear()
            return final

    def _sent_files_path(self) -> Path:
        """Return a path outside the watched folder, since that belongs to the instrument and may be read-only."""
        key = os.fsencode(f"{self._broker}\n{self._stream}\n{self._folder.resolve()}")
        return Path(click.get_app_dir("ossmf")) / "watches" / f"{hashlib.sha256(key).hexdigest()[:24]}.sqlite3"

    def _connect(self, first_file: Source | None) -> Publisher:
        """Make a publisher for the first file.

        Before there is a file to give the axis, the publisher only shows that the broker accepts the settings.
        """
        instrument = self._arguments.get("instrument") or self._default_instrument_name
        arguments: dict[str, Any] = self._arguments | {"instrument": instrument}
        if first_file is None:
            arguments |= {"known": None}
        else:
            arguments["resample"] = bool(self._reading.get("resample")) and first_file.axis is not None
            arguments |= publisher_arguments(replace(first_file, grid=None, envi=None), self._folder.resolve().name)
        return self._stack.enter_context(
            Publisher(self._broker.address, self._stream, key=self._broker.key, **arguments)
        )

    @property
    def _default_instrument_name(self) -> str:
        """The name comes from the host and the folder, so that a resumed watch counts as the same instrument."""
        name = as_utf8_text(f"{socket.gethostname()}:{self._folder.resolve()}")
        return replace_unprintable(name)[-MAX_NAME_LENGTH:].strip()

    def _resume_or_check_run(self, join: bool) -> None:
        """Resume the stream's open run if this watch began it. Refuse to add to others' spectra without `join`."""
        with Requests(self._broker) as requests:
            status = requests.status()
        warn_if_no_worker(status, self._broker)
        for run in status.streams:
            if (run.stream, run.state) != (self._stream, "open") or self._arguments.get("new_run"):
                continue
            if (sent := self._sent_files.resume(run.run, run.n_logged)) is not None:
                self._progress = sent
                print_note(f"resuming run {run.run}, which holds {self.n_sent} spectra from {len(sent)} file(s)")
                return
            if run.n_logged and not join:
                raise open_run_error(self._stream, run.n_logged)
        self._sent_files.clear()

    def _poll_folder(self, finished_files: FinishedFiles, idle: float) -> None:
        last_file_at = time.monotonic()
        last_error = None
        while time.monotonic() - last_file_at < idle or finished_files.waiting:
            try:
                ready = finished_files.poll(time.monotonic())
                last_error = None
            except InputError as error:  # A network share that drops out for a while must not end the run.
                if str(error) != last_error:
                    last_error = str(error)
                    print_note(last_error)
                ready = []
            for path in ready:
                self._handle_file(path, finished_files)
                last_file_at = time.monotonic()
            time.sleep(POLL_SECONDS)

    def _handle_file(self, path: Path, finished_files: FinishedFiles) -> None:
        n_sent, count = self._progress.get(path.name, (0, None))
        if path.name in self._seen_complete:
            print_note(
                f"{path.name} changed after it was sent, and is not sent again; a longer --settle waits for such files"
            )
        elif n_sent == count:
            self._seen_complete.add(path.name)
        else:
            try:
                source = open_spectra(path, **self._reading)
                if finished_files.is_unchanged(path):
                    self._send_file(path.name, source, n_sent)
            except (InputError, RefusedError) as error:
                if isinstance(error, RefusedError) and self._first_file is not None:
                    raise  # The broker has accepted a file before, so the run itself must be over.
                self._skipped.add(path.name)
                print_note(f"skipped {path.name} unless it changes: {error}")

    def _align_with_first_file(self, source: Source, first_file: Source) -> Source:
        common_axis = CommonAxis(first_file, resample=bool(self._reading.get("resample")))
        objection = common_axis.try_add(source)
        if objection is None and common_axis.band_mask.mean() < 1 - MAX_MISSING:
            objection = f"its axis covers only {common_axis.band_mask.mean():.0%} of that one's"
        if objection:
            raise InputError(f"it does not go with the run's first file: {objection}")
        return replace(source, bands=first_file.bands, read=partial(common_axis.read, source))

    def _send_file(self, name: str, source: Source, n_sent: int) -> None:
        """Send a file's spectra, except for the first `n_sent`, which the run already holds."""
        labels = [shorten_text(label) for label in labels_among_files(name, source)]
        if self._first_file is None:
            previous = self._publisher
            self._publisher = self._connect(source)
            previous.close()
            # Only a spectrum opens the run and tells its number, or shows that the broker refuses this file.
            coords = None if source.coords is None else source.coords[n_sent : n_sent + 1]
            self._publisher.send(source.read(n_sent, n_sent + 1), coords, labels[n_sent])
            self._sent_files.record_run(self._publisher.run or 0, self._publisher.n_earlier)
            self._first_file = source
            n_sent += 1
        else:
            source = self._align_with_first_file(source, self._first_file)
        if name not in self._progress:
            self._sent_files.record_file(name, source.count)
        self._progress[name] = n_sent, source.count
        self._seen_complete.add(name)
        self._skipped.discard(name)
        for text in source.notes:
            if text not in self._printed_notes and len(self._printed_notes) < MAX_NOTES_PRINTED:
                self._printed_notes.add(text)
                print_note(f"note: {text}")
        n_read = 0
        has_same_coords = source.coord_names == self._first_file.coord_names
        for values, coords in paced(source.blocks(), self._rate):
            unsent = slice(max(n_sent - n_read, 0), None)
            block_labels = labels[n_read : n_read + len(values)]
            n_read += len(values)
            unsent_coords = coords[unsent] if has_same_coords and coords is not None else None
            self._publisher.send(values[unsent], unsent_coords, block_labels[unsent])
            self._progress[name] = max(n_read, n_sent), source.count
        print_note(f"sent {name}: {source.count} spectra")
