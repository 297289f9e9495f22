"""`ossmf publish --watch`: send each file that appears in a folder, once."""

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
from ossmf.core.screening.faults import MOST_MISSING
from ossmf.errors import InputError, RefusedError
from ossmf.files.inference.common_axis import Shared
from ossmf.files.loading.folders import labels_among_files, listing
from ossmf.files.reading import open_spectra
from ossmf.files.spectra import Source
from ossmf.files.watch.finished_files import Arrivals
from ossmf.files.watch.sent_files import Ledger
from ossmf.wire.address import Endpoint
from ossmf.wire.limits import MAX_NAME_LENGTH
from ossmf.wire.run_description import sendable
from ossmf.wire.update import Update

from .display import note, printable
from .send_run import note_if_no_worker, paced, run_is_open, short, told_of

POLL_SECONDS = 0.2


class Watch:
    """One folder feeding one run. `arguments` go to the Publisher."""

    def __init__(
        self, folder: Path, broker: Endpoint, stream: str, reading: dict[str, Any], rate: float | None, **arguments: Any
    ) -> None:
        self._folder, self._broker, self._stream = folder, broker, stream
        self._reading, self._rate, self._arguments = reading, rate, arguments
        self._sent: dict[str, tuple[int, int]] = {}  # of each file's spectra: how many went, and how many there are
        self._skipped: set[str] = set()
        self._taken: set[str] = set()  # seen complete by this process
        self._notes: set[str] = set()
        self._first: Source | None = None

    @property
    def count(self) -> int:
        return sum(sent for sent, _ in self._sent.values())

    def run(self, settle: float, idle: float | None, join: bool, keep_open: bool) -> Update | None:
        listing(self._folder)  # an absent folder is named before the broker is asked anything
        with ExitStack() as self._stack:
            self._ledger = self._stack.enter_context(closing(Ledger(self._ledger_path())))
            self._publisher = self._connect(None)
            self._take_up_run(join)
            note(f"watching {self._folder}; Ctrl-C {'leaves the run open' if keep_open else 'finishes the run'}")
            arrivals = Arrivals(self._folder, settle)
            with suppress(KeyboardInterrupt):
                self._follow(arrivals, math.inf if idle is None else idle)
            self._skipped |= {path.name for path in arrivals.waiting} - self._sent.keys()
            if self._skipped:
                note(f"{len(self._skipped)} file(s) were not sent: {', '.join(sorted(self._skipped)[:20])}")
            if not self.count:
                raise InputError(f"no spectra arrived in {self._folder}")
            self._publisher.flush()
            if keep_open:
                return None
            final = self._publisher.finish()
            self._ledger.clear()
            return final

    def _ledger_path(self) -> Path:
        """Not in the watched folder, which is the instrument's and may be read-only."""
        key = os.fsencode(f"{self._broker}\n{self._stream}\n{self._folder.resolve()}")
        return Path(click.get_app_dir("ossmf")) / "watches" / f"{hashlib.sha256(key).hexdigest()[:24]}.sqlite3"

    def _connect(self, first: Source | None) -> Publisher:
        """Until a file gives the axis, a publisher only shows that the broker is there and takes the settings."""
        arguments: dict[str, Any] = self._arguments | {
            "instrument": self._arguments.get("instrument") or self._instrument
        }
        if first is None:
            arguments |= {"known": None}
        else:
            arguments["resample"] = bool(self._reading.get("resample")) and first.axis is not None
            arguments |= told_of(replace(first, grid=None, envi=None), self._folder.resolve().name)
        return self._stack.enter_context(
            Publisher(self._broker.address, self._stream, key=self._broker.key, **arguments)
        )

    @property
    def _instrument(self) -> str:
        """So that a watch which resumes is the same one."""
        return printable(sendable(f"{socket.gethostname()}:{self._folder.resolve()}"))[-MAX_NAME_LENGTH:].strip()

    def _take_up_run(self, join: bool) -> None:
        with Requests(self._broker) as requests:
            status = requests.status()
        note_if_no_worker(status, self._broker)
        for run in status.streams:
            if (run.stream, run.state) != (self._stream, "open") or self._arguments.get("new_run"):
                continue
            if (sent := self._ledger.resume(run.run, run.n_logged)) is not None:
                self._sent = sent
                note(f"resuming run {run.run}, which holds {self.count} spectra from {len(sent)} file(s)")
                return
            if run.n_logged and not join:
                raise run_is_open(self._stream, run.n_logged)
        self._ledger.clear()

    def _follow(self, arrivals: Arrivals, idle: float) -> None:
        active, trouble = time.monotonic(), None
        while time.monotonic() - active < idle or arrivals.waiting:
            try:
                ready, trouble = arrivals.poll(time.monotonic()), None
            except InputError as error:  # a share that drops out for a while must not end the run
                if str(error) != trouble:
                    note(trouble := str(error))
                ready = []
            for path in ready:
                self._take(path, arrivals)
                active = time.monotonic()
            time.sleep(POLL_SECONDS)

    def _take(self, path: Path, arrivals: Arrivals) -> None:
        done, count = self._sent.get(path.name, (0, None))
        if path.name in self._taken:
            note(
                f"{path.name} changed after it was sent, and is not sent again; a longer --settle waits for such files"
            )
        elif done == count:
            self._taken.add(path.name)
        else:
            try:
                source = open_spectra(path, **self._reading)
                if arrivals.unchanged(path):
                    self._send(path.name, source, done)
            except (InputError, RefusedError) as error:
                if isinstance(error, RefusedError) and self._first is not None:
                    raise  # the run itself is over
                self._skipped.add(path.name)
                note(f"skipped {path.name} unless it changes: {error}")

    def _on_the_first_axis(self, source: Source, first: Source) -> Source:
        shared = Shared(first, resample=bool(self._reading.get("resample")))
        why = shared.admit(source)
        if why is None and shared.bands.mean() < 1 - MOST_MISSING:
            why = f"its axis covers only {shared.bands.mean():.0%} of that one's"
        if why:
            raise InputError(f"it does not go with the run's first file: {why}")
        return replace(source, bands=first.bands, read=partial(shared.values, source))

    def _send(self, name: str, source: Source, done: int) -> None:
        labels = [short(label) for label in labels_among_files(name, source)]
        if self._first is None:
            replaced, self._publisher = self._publisher, self._connect(source)
            replaced.close()
            # Only a spectrum opens the run and tells its number, or shows that the broker refuses this file.
            coords = None if source.coords is None else source.coords[done : done + 1]
            self._publisher.send(source.read(done, done + 1), coords, labels[done])
            self._ledger.claim(self._publisher.run or 0, self._publisher.n_earlier)
            self._first, done = source, done + 1
        else:
            source = self._on_the_first_axis(source, self._first)
        if name not in self._sent:
            self._ledger.enter(name, source.count)
        self._sent[name] = done, source.count
        self._taken.add(name)
        self._skipped.discard(name)
        for text in source.notes:
            if text not in self._notes and len(self._notes) < 20:
                self._notes.add(text)
                note(f"note: {text}")
        passed, placed = 0, source.coord_names == self._first.coord_names
        for values, coords in paced(source.blocks(), self._rate):
            new = slice(max(done - passed, 0), None)
            texts, passed = labels[passed : passed + len(values)], passed + len(values)
            self._publisher.send(values[new], coords[new] if placed and coords is not None else None, texts[new])
            self._sent[name] = max(passed, done), source.count
        note(f"sent {name}: {source.count} spectra")
