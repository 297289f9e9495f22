"""Write a run's spectra as they were logged, and when and from which instrument each came."""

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
from ossmf.report.content.abundance_sample import pad_coords
from ossmf.wire import messages as m

from . import tables
from .sources import describe_run


def write_raw_data(folder: Path, requests: Requests, stream: str, record: m.Record, *, with_spectra: bool) -> None:
    """Write arrivals.csv, and spectra.npz if `with_spectra` is set."""
    if with_spectra and n_logged_in(record) <= record.first:
        raise InputError(f"run {record.run} of {stream!r} has no spectra in the log")
    with ExitStack() as stack:
        arrivals = stack.enter_context(tables.open_csv(folder / "arrivals.csv", ["spectrum", "time", "instrument"]))
        npz_writer = None
        if with_spectra:
            npz_writer = _NpzWriter(record, stack.enter_context(tempfile.TemporaryFile(dir=folder)))
        position = record.first
        for block in requests.spectra(stream, record.run, record.first, n_logged_in(record)):
            for arrival in block.arrivals:
                time = datetime.fromtimestamp(arrival.time, UTC).isoformat(timespec="milliseconds")
                instrument = tables.escape_formula(arrival.instrument)
                arrivals.writerows([position + row, time, instrument] for row in range(arrival.count))
                position += arrival.count
            if npz_writer:
                npz_writer.add(block)
        if npz_writer:
            npz_writer.write(folder / "spectra.npz")


class _NpzWriter:
    """Writes spectra.npz. The spectra wait in a temporary file, since their common type is known only at the end."""

    def __init__(self, record: m.Record, spool: IO[bytes]) -> None:
        self._record = record
        self._spool = spool
        self._block_layouts: list[tuple[np.dtype[Any], tuple[int, ...]]] = []
        self._coords: list[Array] = []
        self._labels: list[str] = []

    def add(self, block: m.Logged) -> None:
        count = len(block.spectra)
        self._spool.write(np.ascontiguousarray(block.spectra).data)
        self._block_layouts.append((block.spectra.dtype, block.spectra.shape))
        self._coords.append(pad_coords(block.coords, count=count, width=self._record.n_coords))
        if self._record.labelled:
            self._labels += block.labels or [""] * count

    def write(self, path: Path) -> None:
        with zipfile.ZipFile(path, "w") as archive:
            with archive.open("Y.npy", "w", force_zip64=True) as member:
                self._write_spectra(member)
            for name, array in self._other_arrays().items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    def _write_spectra(self, member: IO[bytes]) -> None:
        common_dtype = np.result_type(*{dtype for dtype, _ in self._block_layouts})
        shapes = [shape for _, shape in self._block_layouts]
        total_shape = sum(shape[0] for shape in shapes), shapes[0][1]
        header = {"descr": common_dtype.str, "fortran_order": False, "shape": total_shape}
        np.lib.format.write_array_header_1_0(member, header)
        self._spool.seek(0)
        for dtype, shape in self._block_layouts:
            values = np.frombuffer(self._spool.read(math.prod(shape) * dtype.itemsize), dtype)
            member.write(values.astype(common_dtype).data)

    def _other_arrays(self) -> dict[str, Array]:
        description = describe_run(self._record)
        values = {
            "axis": description.axis,
            "axis_unit": description.axis_unit,
            "labels": self._labels or None,
            "shape": description.grid,
        }
        if self._record.n_coords:
            values |= {"coords": np.concatenate(self._coords), "coord_names": list(description.coord_names)}
        return {name: np.asarray(value) for name, value in values.items() if value is not None}
