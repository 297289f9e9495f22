"""The records that a reader returns: spectra in memory or on disk, and their description."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from ossmf.core.arrays import Array

BLOCK_VALUES = 2**19

# A block is some consecutive spectra, and their coordinates if they have any.
Block = tuple[Array, Array | None]


@dataclass(frozen=True, kw_only=True)
class Description:
    """Everything about a file's spectra except their values. `Spectra` documents each field.

    The fields cover every spectrum, in the file's order.
    """

    format: str = ""
    axis: Array | None = None
    axis_unit: str | None = None
    coords: Array | None = None
    coord_names: Sequence[str] = ()
    labels: Sequence[str] | None = None
    grid: tuple[int, int] | None = None
    channel: str | None = None
    envi: dict[str, str] | None = None
    notes: Sequence[str] = field(default_factory=tuple)


@dataclass(frozen=True, kw_only=True)
class Spectra(Description):
    """Spectra in memory, with what their file says about them.

    `read_spectra` returns one, and so does the reader of a `Format`. It is frozen, and its fields are given by
    keyword. Only `values` is required. Every field follows the order of the spectra in the file.

    Attributes
    ----------
    values : ndarray of shape (n, bands)
        Each row is a spectrum. A missing value is NaN.
    format : str
        The name of the format for people to read, such as "ENVI (BIL)".
    axis : ndarray of shape (bands,), or None
        The wavenumber, wavelength or energy of each band. It ascends or descends, as in the file.
    axis_unit : str or None
        The unit of the axis, as the file gives it.
    coords : ndarray of shape (n, c), or None
        Where or when each spectrum was taken. A map has the columns x and y, and a series has one column for its
        time or depth.
    coord_names : sequence of str
        The name of each column of `coords`.
    labels : sequence of str, or None
        A label for each spectrum, which is text from the file or the name of its file.
    grid : (int, int) or None
        The number of lines and the number of spectra in a line, if the spectra fill an image line by line.
    channel : str or None
        The channel that was read, if the format names its channels.
    envi : dict of str to str, or None
        The entries of an ENVI header that place the image on a map. It is None for other formats.
    notes : sequence of str
        Sentences that say what was assumed, what was skipped and what was odd.

    See Also
    --------
    read_spectra : Read spectra from a file, a folder or a glob.
    Format : Add a format from another package.

    Examples
    --------
    A cube is read as one spectrum for each pixel, and `grid` gives it back its shape.

    >>> import numpy as np
    >>> from ossmf import read_spectra
    >>> np.savez("cube.npz", cube=np.ones((2, 3, 5)), wavelength=[400, 450, 500, 550, 600])
    >>> spectra = read_spectra("cube.npz")
    >>> spectra.values.shape, spectra.grid
    ((6, 5), (2, 3))
    >>> spectra.values.reshape(*spectra.grid, -1).shape
    (2, 3, 5)
    >>> spectra.notes
    ("The axis is 'wavelength'.",)
    """

    values: Array


@dataclass(frozen=True, kw_only=True)
class Source(Description):
    """Spectra that can be read in bounded memory, any number of times."""

    count: int
    bands: int
    # `read(start, stop)` returns the values of the spectra from `start` up to, but not including, `stop`.
    read: Callable[[int, int], Array]

    @property
    def block_rows(self) -> int:
        """A block has this many spectra."""
        return max(BLOCK_VALUES // self.bands, 1)

    def blocks(self) -> Iterator[Block]:
        rows = self.block_rows
        for start in range(0, self.count, rows):
            stop = min(start + rows, self.count)
            yield self.read(start, stop), None if self.coords is None else self.coords[start:stop]
