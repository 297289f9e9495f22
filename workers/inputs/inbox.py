"""Queue the spectra that a worker has fetched for one run, until its model takes them.

Spectra that an earlier worker held when it died are suspect, and need a trial first. A block that fails its trial is
halved until the part that fails is small, and that part is set aside.
"""

from collections import deque
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.online.model import Model
from ossmf.wire import messages as m
from ossmf.wire.update import checksum

MAX_PARTS_OF_BLOCK = 64  # A failing block is cut into at most this many parts.


@dataclass(frozen=True)
class InboxBlock:
    """A block holds `count` consecutive spectra of the inbox."""

    count: int
    # This is None for spectra that the model is to pass over.
    spectra: Array | None
    # A suspect block is not halved once it is this small. This is 0 for a block that is not suspect.
    min_trial_size: int = 0
    # This gives the number of each spectrum's instrument, or is None if all come from the first.
    sources: Array | None = None

    def rows(self, start: int, stop: int) -> "InboxBlock":
        assert self.spectra is not None
        sources = None if self.sources is None else self.sources[start:stop]
        return replace(self, count=stop - start, spectra=self.spectra[start:stop], sources=sources)


class Inbox:
    """An inbox is one run's queue of blocks. `count` is the number of their spectra, with those to pass over."""

    def __init__(self) -> None:
        self._blocks: deque[InboxBlock] = deque()
        self.count = 0

    @property
    def bytes(self) -> int:
        return sum(block.spectra.nbytes for block in self._blocks if block.spectra is not None)

    @property
    def suspect_spectra(self) -> Array | None:
        """The spectra of the next block if they need a trial, and otherwise None."""
        return self._blocks[0].spectra if self._blocks and self._blocks[0].min_trial_size else None

    def add(self, records: m.Records) -> int:
        """Queue the records, and return the number of their spectra, with those to pass over."""
        added = [InboxBlock(records.skip, spectra=None)] if records.skip else []
        for spectra, sources in zip_longest(records.blocks, records.sources):
            min_trial_size = len(spectra) // MAX_PARTS_OF_BLOCK + 1 if records.suspect else 0
            added.append(InboxBlock(len(spectra), spectra, min_trial_size=min_trial_size, sources=sources))
        self._blocks.extend(added)
        count = sum(block.count for block in added)
        self.count += count
        return count

    def feed(self, model: Model) -> int:
        """Give the model one slice of the next block, and return how many spectra it took."""
        block = self._blocks.popleft()
        if block.spectra is None:
            n_taken = block.count
            model.set_aside(n_taken)
        else:
            sources = 0 if block.sources is None else block.sources.astype(np.int64)
            n_taken = model.feed(block.spectra, sources)
            model.checksum = checksum(block.spectra[:n_taken], first=model.n_seen - n_taken, earlier=model.checksum)
            if n_taken < block.count:
                self._blocks.appendleft(block.rows(n_taken, block.count))
        self.count -= n_taken
        return n_taken

    def end_trial(self, has_survived: bool) -> int:
        """Clear, set aside or halve the next block after its trial, and return how many spectra are set aside."""
        block = self._blocks.popleft()
        assert block.spectra is not None
        if has_survived:
            self._blocks.appendleft(replace(block, min_trial_size=0))
            return 0
        if block.count <= block.min_trial_size:
            self._blocks.appendleft(InboxBlock(block.count, spectra=None))
            return block.count
        middle = block.count // 2
        self._blocks.extendleft([block.rows(middle, block.count), block.rows(0, middle)])
        return 0
