"""`read_spectra`: .npy, .npz and plain CSV."""

import os
import warnings
import zipfile
from pathlib import Path

import numpy as np

from ..core.arrays import Array, as_numbers
from ..errors import InputError
from .spectra import Source, Spectra


def open_spectra(path: str | os.PathLike[str]) -> Source:
    found = read_spectra(path)
    values, described = found.values, {name: value for name, value in vars(found).items() if name != "values"}
    return Source(count=len(values), bands=values.shape[1], read=lambda start, stop: values[start:stop], **described)


def read_spectra(path: str | os.PathLike[str]) -> Spectra:
    """Read a table with a spectrum in each row, or a (rows, columns, bands) cube.

    An .npz archive holds the spectra as `Y`, or as its only table, and may hold `axis`, `coords` and `shape`.
    """
    path = Path(path)
    try:
        match path.suffix.lower():
            case ".npy":
                return _from_arrays({"Y": np.lib.format.open_memmap(path, "r")})
            case ".npz":
                with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
                    return _from_arrays(dict(archive))
            case ".csv":
                with warnings.catch_warnings(action="ignore"):
                    return _from_arrays({"Y": np.loadtxt(path, delimiter=",", ndmin=2, encoding="utf-8-sig")})
        raise InputError("the formats known are .npy, .npz and .csv")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or 'No such file'}") from None
    except (ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _from_arrays(arrays: dict[str, Array]) -> Spectra:
    tables = ["Y"] if "Y" in arrays else [name for name in arrays if arrays[name].ndim > 1 and name != "coords"]
    if len(tables) != 1:
        raise InputError(f"name the spectra Y; the archive holds {', '.join(arrays) or 'nothing'}")
    values = np.atleast_2d(as_numbers(arrays[tables[0]], "spectra"))
    if values.ndim > 3 or not values.size:
        raise InputError(f"expected a table or a cube of spectra, not shape {values.shape}")
    grid = values.shape[:2] if values.ndim == 3 else arrays.get("shape", ())
    values = values.reshape(-1, values.shape[-1])
    coords = arrays.get("coords")
    if coords is None and len(grid) == 2 and grid[0] * grid[1] == len(values):
        coords = np.column_stack(np.divmod(np.arange(len(values)), grid[1])[::-1]).astype(float)
    return Spectra(
        values=values, axis=arrays.get("axis"), coords=coords, coord_names=() if coords is None else ("x", "y")
    )
