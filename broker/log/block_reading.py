"""Stored batches are cut to a range of positions, and joined into the blocks that messages carry."""

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ossmf.wire.messages import Arrival, Logged

from .publisher_table import RunInstrument
from .record_format import BatchRecord
from .segment_file import StoredBatch


def cut_to_range(batches: Iterable[StoredBatch], *, start: int, stop: int, max_bytes: int) -> Iterator[BatchRecord]:
    """Yield the records, cut to the positions from `start` to `stop`, until they have reached `max_bytes`.

    No batch is cut for the sake of `max_bytes`, so the last may exceed it.
    """
    for position, record, _ in batches:
        rows = slice(max(start - position, 0), stop - position)
        if rows.start or rows.stop < len(record.spectra):
            coords = None if record.coords is None else record.coords[rows]
            record = record._replace(
                spectra=record.spectra[rows], coords=coords, labels=record.labels and record.labels[rows]
            )
        yield record
        max_bytes -= record.spectra.nbytes
        if max_bytes <= 0 or max(position, start) + len(record.spectra) >= stop:
            return


def join_into_blocks(records: Iterable[BatchRecord], instrument: Callable[[int], RunInstrument]) -> list[Logged]:
    """Join each stretch of records that have the same layout into one block."""
    blocks = []
    for (_, n_coords, labelled), group in itertools.groupby(records, _layout):
        parts = list(group)
        blocks.append(
            Logged(
                spectra=parts[0].spectra if len(parts) == 1 else np.concatenate([part.spectra for part in parts]),
                coords=np.concatenate([part.coords for part in parts if part.coords is not None]) if n_coords else None,
                labels=[label for part in parts for label in part.labels or ()] if labelled else None,
                arrivals=[Arrival(len(part.spectra), part.time, *instrument(part.publisher_number)) for part in parts],
            )
        )
    return blocks


def _layout(record: BatchRecord) -> tuple[object, int, bool]:
    """Return the type of a record's spectra, its number of coordinates, and whether it has labels."""
    return record.spectra.dtype, 0 if record.coords is None else record.coords.shape[1], record.labels is not None
