"""A run's spectra as they were logged, and when and from where each came."""

import math
import tempfile
import zipfile
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

import numpy as np

from ossmf.client.requests import Requests
from ossmf.compatibility.older_brokers import n_logged_in
from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.report.content.abundance_sample import padded
from ossmf.wire import messages as m

from . import tables
from .sources import description_of


def write_raw(folder: Path, requests: Requests, stream: str, record: m.Record, *, with_spectra: bool) -> None:
    """arrivals.csv, and spectra.npz if wanted."""
    if with_spectra and n_logged_in(record) <= record.first:
        raise InputError(f"run {record.run} of {stream!r} has no spectra in the log")
    with ExitStack() as stack:
        arrivals = stack.enter_context(tables.csv_file(folder / "arrivals.csv", ["spectrum", "time", "instrument"]))
        archive = _Archive(record, stack.enter_context(tempfile.TemporaryFile(dir=folder))) if with_spectra else None
        position = record.first
        for block in requests.spectra(stream, record.run, record.first, n_logged_in(record)):
            for arrival in block.arrivals:
                time = datetime.fromtimestamp(arrival.time, UTC).isoformat(timespec="milliseconds")
                name = tables.as_text(arrival.instrument)
                arrivals.writerows([position + row, time, name] for row in range(arrival.count))
                position += arrival.count
            if archive:
                archive.add(block)
        if archive:
            archive.write(folder / "spectra.npz")


class _Archive:
    """The spectra wait in a file, since their common type is known only at the end."""

    def __init__(self, record: m.Record, spool: IO[bytes]) -> None:
        self._record, self._spool = record, spool
        self._forms: list[tuple[np.dtype[Any], tuple[int, ...]]] = []
        self._coords: list[Array] = []
        self._labels: list[str] = []

    def add(self, block: m.Logged) -> None:
        count = len(block.spectra)
        self._spool.write(np.ascontiguousarray(block.spectra).data)
        self._forms.append((block.spectra.dtype, block.spectra.shape))
        self._coords.append(padded(block.coords, count=count, width=self._record.n_coords))
        if self._record.labelled:
            self._labels += block.labels or [""] * count

    def write(self, path: Path) -> None:
        with zipfile.ZipFile(path, "w") as archive:
            with archive.open("Y.npy", "w", force_zip64=True) as member:
                self._write_spectra(member)
            for name, array in self._others().items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    def _write_spectra(self, member: IO[bytes]) -> None:
        common = np.result_type(*{dtype for dtype, _ in self._forms})
        shape = sum(shape[0] for _, shape in self._forms), self._forms[0][1][1]
        np.lib.format.write_array_header_1_0(member, {"descr": common.str, "fortran_order": False, "shape": shape})
        self._spool.seek(0)
        for dtype, part in self._forms:
            member.write(np.frombuffer(self._spool.read(math.prod(part) * dtype.itemsize), dtype).astype(common).data)

    def _others(self) -> dict[str, Array]:
        about = description_of(self._record)
        found = {"axis": about.axis, "axis_unit": about.axis_unit, "labels": self._labels or None, "shape": about.grid}
        if self._record.n_coords:
            found |= {"coords": np.concatenate(self._coords), "coord_names": list(about.coord_names)}
        return {name: np.asarray(value) for name, value in found.items() if value is not None}
