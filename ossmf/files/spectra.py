"""What a reader returns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from ossmf.core.arrays import Array

BLOCK_VALUES = 2**19

Block = tuple[Array, Array | None]  # spectra and their coords


@dataclass(frozen=True, kw_only=True)
class Description:
    """All about a file's spectra but their values. Every spectrum counts, in the file's order."""

    format: str = ""  # for people, such as "ENVI (BIL)"
    axis: Array | None = None  # (bands,), ascending or descending as in the file
    axis_unit: str | None = None  # as the file gives it
    coords: Array | None = None  # (n, c): (x, y) for a map, one column for a time or a depth
    coord_names: Sequence[str] = ()  # one for each column of coords
    labels: Sequence[str] | None = None  # one for each spectrum: text from the file, or the names of files
    grid: tuple[int, int] | None = None  # (lines, spectra in a line), if they fill an image line by line
    channel: str | None = None  # which one was read, of a format that names them
    envi: dict[str, str] | None = None  # for ENVI input: the header's lines that place the image on a map
    notes: Sequence[str] = field(default_factory=tuple)  # what was assumed, skipped or odd, in sentences


@dataclass(frozen=True, kw_only=True)
class Spectra(Description):
    values: Array  # (n, bands); NaN where a value is missing


@dataclass(frozen=True, kw_only=True)
class Source(Description):
    """Spectra that can be read in bounded memory, any number of times."""

    count: int
    bands: int
    read: Callable[[int, int], Array]  # the values of spectra start to stop

    @property
    def block_rows(self) -> int:
        return max(BLOCK_VALUES // self.bands, 1)

    def blocks(self) -> Iterator[Block]:
        rows = self.block_rows
        for start in range(0, self.count, rows):
            stop = min(start + rows, self.count)
            yield self.read(start, stop), None if self.coords is None else self.coords[start:stop]
