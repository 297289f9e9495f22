"""Bruker OPUS, through brukeropus."""

from pathlib import Path
from typing import Any

import numpy as np
from brukeropus import read_opus

from ossmf.errors import InputError
from ossmf.files.formats.cubes import Scale, placed
from ossmf.files.inference import channels
from ossmf.files.read_options import ReadOptions, option
from ossmf.files.sources import in_memory
from ossmf.files.spectra import Source

_UNITS = {"WN": "1/cm", "MI": "µm", "MIN": "min", "LGW": "log 1/cm", "PNT": "points"}
_REFERENCE = 2
# By the fourth number of a block's type: absorbance, transmittance, Kubelka-Munk, Raman, emissivity, reflectance,
# log reflectance, ATR, photoacoustic, two kinds of arithmetic; and last a single beam.
_SPECTRAL = (4, 5, 6, 10, 11, 12, 15, 16, 17, 18, 19, 1)


def read(path: Path, choices: ReadOptions) -> Source:
    file = read_opus(str(path))
    if (end := max((entry["start"] + entry["size"] for entry in file.directory.toc), default=0)) > path.stat().st_size:
        raise InputError(f"it is truncated: its blocks need {end} bytes, and it has {path.stat().st_size}")
    # A result that was worked out again, as without the atmosphere, lies later in the file.
    blocks = sorted(file.iter_all_data(), key=lambda block: (block.y.ndim == 1, -block.block.start))
    if not blocks:
        raise InputError("it is an OPUS file with no spectra, such as a method; or it is cut short")
    names: list[str] = []
    for label in (block.label for block in blocks):
        earlier = sum(name.startswith(label) for name in names)
        names.append(f"{label}, earlier {earlier}" if earlier else label)
    if choices.channel is not None:
        index = channels.named(choices.channel, names)
    elif spectral := [i for i, block in enumerate(blocks) if _rank(block) is not None]:
        index = min(spectral, key=lambda i: _rank(blocks[i]) or ())
    else:
        raise InputError(f"it holds no spectrum of a sample; {option('channel')} picks one of {channels.listed(names)}")
    block, name = blocks[index], names[index]
    return in_memory(
        np.atleast_2d(block.y).astype(float) * _factors(block),
        format="Bruker OPUS",
        axis=block.x,
        axis_unit=_UNITS.get(_parameter(block, "dxu")),
        channel=name,
        notes=channels.note(name, names),
        **(_places(file, block) if block.y.ndim == 2 else {"labels": _label(file)}),
    )


def _rank(block: Any) -> tuple[bool, ...] | None:
    """A result comes before a single beam, and a series before one spectrum."""
    _, origin, _, kind, *_ = block.block.type
    return (kind % 32 == 1, block.y.ndim == 1) if origin != _REFERENCE and kind % 32 in _SPECTRAL else None


def _parameter(owner: Any, key: str) -> Any:
    return getattr(owner.params, key) if key in list(owner.params.keys()) else None


def _factors(block: Any) -> Any:
    """The library scales a single spectrum, but not those of a series."""
    factors = np.reshape(_parameter(block, "csf"), (-1, 1)) if block.y.ndim == 2 else np.ones(1)
    return factors if np.isfinite(factors).all() and factors.all() else 1.0


def _label(file: Any) -> list[str] | None:
    return [name] if isinstance(name := _parameter(file, "snm"), str) and name else None


def _places(file: Any, block: Any) -> dict[str, Any]:
    count, columns, rows = len(block.y), _parameter(file, "npx"), _parameter(file, "npy")
    if isinstance(rows, int) and isinstance(columns, int) and rows * columns == count and min(rows, columns) > 1:
        return placed([Scale("y"), Scale("x")], (rows, columns))
    times = np.asarray(_parameter(block, "srt"), float)
    return placed([Scale("time", times)], [count]) if times.shape == (count,) and np.ptp(times) > 0 else {}
