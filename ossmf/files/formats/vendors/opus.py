"""Read Bruker's OPUS files, through brukeropus."""

from pathlib import Path
from typing import Any

import numpy as np
from brukeropus import read_opus

from ossmf.errors import InputError
from ossmf.files.formats.dimension_scales import DimensionScale, coordinates_from_scales
from ossmf.files.inference import channels
from ossmf.files.read_options import ReadOptions, spell_option
from ossmf.files.source_operations import source_from_array
from ossmf.files.spectra import Source

_UNITS = {"WN": "1/cm", "MI": "µm", "MIN": "min", "LGW": "log 1/cm", "PNT": "points"}
# The second number of a block's type has this value if the block belongs to the reference.
_REFERENCE_ORIGIN = 2
# The fourth number of a block's type says what it holds. These stand for absorbance, transmittance, Kubelka-Munk,
# Raman, emissivity, reflectance, log reflectance, ATR, photoacoustic, two kinds of arithmetic, and a single beam.
_SPECTRAL_KINDS = (4, 5, 6, 10, 11, 12, 15, 16, 17, 18, 19, 1)


def read(path: Path, options: ReadOptions) -> Source:
    file = read_opus(str(path))
    end = max((entry["start"] + entry["size"] for entry in file.directory.toc), default=0)
    if end > path.stat().st_size:
        raise InputError(f"it is truncated: its blocks need {end} bytes, and it has {path.stat().st_size}")
    # A result that was worked out again, as without the atmosphere, lies later in the file.
    blocks = sorted(file.iter_all_data(), key=lambda block: (block.y.ndim == 1, -block.block.start))
    if not blocks:
        raise InputError("it is an OPUS file with no spectra, such as a method; or it is cut short")
    names: list[str] = []
    for label in (block.label for block in blocks):
        earlier = sum(name.startswith(label) for name in names)
        names.append(f"{label}, earlier {earlier}" if earlier else label)
    if options.channel is not None:
        index = channels.index_by_name(options.channel, names)
    elif spectral := [i for i, block in enumerate(blocks) if _preference(block) is not None]:
        index = min(spectral, key=lambda i: _preference(blocks[i]) or ())
    else:
        raise InputError(
            f"it holds no spectrum of a sample; {spell_option('channel')} picks one of {channels.quote_names(names)}"
        )
    block = blocks[index]
    name = names[index]
    return source_from_array(
        np.atleast_2d(block.y).astype(float) * _scale_factors(block),
        format="Bruker OPUS",
        axis=block.x,
        axis_unit=_UNITS.get(_parameter(block, "dxu")),
        channel=name,
        notes=channels.choice_notes(name, names),
        **(_coordinates(file, block) if block.y.ndim == 2 else {"labels": _sample_labels(file)}),
    )


def _preference(block: Any) -> tuple[bool, ...] | None:
    """Return a key that sorts the preferred block first, or None if the block is not a sample's spectrum.

    A result comes before a single beam, and a series before one spectrum.
    """
    _, origin, _, kind, *_ = block.block.type
    return (kind % 32 == 1, block.y.ndim == 1) if origin != _REFERENCE_ORIGIN and kind % 32 in _SPECTRAL_KINDS else None


def _parameter(owner: Any, key: str) -> Any:
    return getattr(owner.params, key) if key in list(owner.params.keys()) else None


def _scale_factors(block: Any) -> Any:
    """Return the factors to multiply the values by. The library scales a single spectrum, but not a series."""
    factors = np.reshape(_parameter(block, "csf"), (-1, 1)) if block.y.ndim == 2 else np.ones(1)
    return factors if np.isfinite(factors).all() and factors.all() else 1.0


def _sample_labels(file: Any) -> list[str] | None:
    name = _parameter(file, "snm")
    return [name] if isinstance(name, str) and name else None


def _coordinates(file: Any, block: Any) -> dict[str, Any]:
    """Return the coordinates of a series, which are pixels if it fills an image, or else times if it has them."""
    count = len(block.y)
    columns = _parameter(file, "npx")
    rows = _parameter(file, "npy")
    if isinstance(rows, int) and isinstance(columns, int) and rows * columns == count and min(rows, columns) > 1:
        return coordinates_from_scales([DimensionScale("y"), DimensionScale("x")], (rows, columns))
    times = np.asarray(_parameter(block, "srt"), float)
    if times.shape == (count,) and np.ptp(times) > 0:
        return coordinates_from_scales([DimensionScale("time", times)], [count])
    return {}
