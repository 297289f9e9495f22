"""Stored batches, cut to a range of positions and joined into blocks."""

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ossmf.wire.messages import Arrival, Logged

from .publishers import Instrument
from .records import Record
from .segment import Stored


def within(batches: Iterable[Stored], *, start: int, stop: int, most_bytes: int) -> Iterator[Record]:
    """Whole batches may pass `most_bytes`."""
    for position, record, _ in batches:
        rows = slice(max(start - position, 0), stop - position)
        if rows.start or rows.stop < len(record.spectra):
            coords = None if record.coords is None else record.coords[rows]
            record = record._replace(
                spectra=record.spectra[rows], coords=coords, labels=record.labels and record.labels[rows]
            )
        yield record
        most_bytes -= record.spectra.nbytes
        if most_bytes <= 0 or max(position, start) + len(record.spectra) >= stop:
            return


def joined(records: Iterable[Record], instrument: Callable[[int], Instrument]) -> list[Logged]:
    """A block for each stretch of one form."""
    blocks = []
    for (_, n_coords, labelled), alike in itertools.groupby(records, _form):
        parts = list(alike)
        blocks.append(
            Logged(
                spectra=parts[0].spectra if len(parts) == 1 else np.concatenate([part.spectra for part in parts]),
                coords=np.concatenate([part.coords for part in parts if part.coords is not None]) if n_coords else None,
                labels=[label for part in parts for label in part.labels or ()] if labelled else None,
                arrivals=[Arrival(len(part.spectra), part.time, *instrument(part.sender)) for part in parts],
            )
        )
    return blocks


def _form(record: Record) -> tuple[object, int, bool]:
    return record.spectra.dtype, 0 if record.coords is None else record.coords.shape[1], record.labels is not None
