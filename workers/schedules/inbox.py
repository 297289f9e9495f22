"""Spectra that a worker has fetched for one run, and not yet given to its model.

Those that an earlier worker held when it died are suspect. What fails its trial is
halved until the culprits are few, and those are set aside.
"""

from collections import deque
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.online.model import Model
from ossmf.wire import messages as m
from ossmf.wire.update import checksum

FINEST_SHARE = 64  # a failing block is not cut into more pieces than this


@dataclass(frozen=True)
class Piece:
    count: int
    spectra: Array | None  # None for spectra to pass over
    finest: int = 0  # for suspect spectra, the size at which halving stops
    sources: Array | None = None  # each spectrum's instrument, unless all are the first

    def part(self, start: int, stop: int) -> "Piece":
        assert self.spectra is not None
        sources = None if self.sources is None else self.sources[start:stop]
        return replace(self, count=stop - start, spectra=self.spectra[start:stop], sources=sources)


class Inbox:
    def __init__(self) -> None:
        self.pieces: deque[Piece] = deque()
        self.count = 0

    @property
    def bytes(self) -> int:
        return sum(piece.spectra.nbytes for piece in self.pieces if piece.spectra is not None)

    @property
    def suspect(self) -> Array | None:
        """The next spectra, if they need a trial."""
        return self.pieces[0].spectra if self.pieces and self.pieces[0].finest else None

    def add(self, records: m.Records) -> int:
        """Returns how many spectra that was, with those to pass over."""
        added = [Piece(records.skip, None)] if records.skip else []
        for block, sources in zip_longest(records.blocks, records.sources):
            finest = len(block) // FINEST_SHARE + 1 if records.suspect else 0
            added.append(Piece(len(block), block, finest=finest, sources=sources))
        self.pieces.extend(added)
        count = sum(piece.count for piece in added)
        self.count += count
        return count

    def feed(self, model: Model) -> int:
        """Give the model one slice. Returns how many spectra that was."""
        piece = self.pieces.popleft()
        if piece.spectra is None:
            model.pass_over(taken := piece.count)
        else:
            taken = model.feed(piece.spectra, 0 if piece.sources is None else piece.sources.astype(np.int64))
            model.checksum = checksum(piece.spectra[:taken], model.n_seen - taken, model.checksum)
            if taken < piece.count:
                self.pieces.appendleft(piece.part(taken, piece.count))
        self.count -= taken
        return taken

    def judge(self, survived: bool) -> int:
        """Act on the trial of the next spectra. Returns how many are now set aside."""
        piece = self.pieces.popleft()
        assert piece.spectra is not None
        if survived or piece.count <= piece.finest:
            self.pieces.appendleft(replace(piece, finest=0) if survived else Piece(piece.count, None))
            return 0 if survived else piece.count
        self.pieces.extendleft([piece.part(piece.count // 2, piece.count), piece.part(0, piece.count // 2)])
        return 0
