"""Load and call the formats that other packages add through the entry point group `ossmf.formats`."""

import functools
import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ossmf.core.arrays import as_block
from ossmf.errors import InputError
from ossmf.files.read_options import ReadOptions
from ossmf.files.source_operations import description_of, source_from_array
from ossmf.files.spectra import Source, Spectra

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Format:
    """A file format that another package adds to those that ossmf reads.

    The package names an instance in the entry point group `ossmf.formats`. `read_spectra` and every command then try
    it before the built-in formats. It needs a signature, suffixes or both. One that has neither, or that cannot be
    loaded, is logged as a warning and left out.

    Parameters
    ----------
    name : str
        The name that people know the format by. It appears in messages, and in `Spectra.format` unless the reader
        sets that itself.
    read : callable
        `read(path, options)` returns the `Spectra` of one file. `path` is a `pathlib.Path`, and `options` is a mapping
        that holds only those options of `read_spectra` that were given. ossmf applies `band_range` afterwards. A
        reader that takes `channel` must set `Spectra.channel`. An `InputError` that it raises keeps its message, and
        any other exception becomes an `InputError` too.
    signature : bytes, optional
        A regular expression that must match at the start of the file. It sees the first 4,096 bytes, and a dot in it
        matches any byte.
    suffixes : tuple of str, optional
        The extensions that the file may have, with their dots, such as `(".abc",)`. Case is ignored. If there is a
        signature too, a file must have both.

    See Also
    --------
    read_spectra : Read a file in any known format.
    Spectra : What a reader returns.

    Examples
    --------
    This format has four bytes of signature, followed by spectra of three one-byte values.

    >>> import numpy as np
    >>> from ossmf import Format, Spectra
    >>> def read(path, options):
    ...     values = np.fromfile(path, "u1", offset=4).reshape(-1, 3)
    ...     return Spectra(values=values, axis=np.array([400.0, 500.0, 600.0]), axis_unit="nm")
    >>> ACME = Format(name="Acme", read=read, signature=b"ACME")

    The reader can be tried before it is registered.

    >>> from pathlib import Path
    >>> _ = Path("scan.acm").write_bytes(b"ACME" + bytes([1, 2, 3, 4, 5, 6]))
    >>> ACME.read(Path("scan.acm"), {}).values.tolist()
    [[1, 2, 3], [4, 5, 6]]

    If the code above is the module `acme_files`, these lines of its `pyproject.toml` register it::

        [project.entry-points."ossmf.formats"]
        acme = "acme_files:ACME"
    """

    name: str
    read: Callable[[Path, Mapping[str, Any]], Spectra]
    signature: bytes | None = None
    suffixes: tuple[str, ...] = ()


@functools.cache
def plugin_formats() -> list[Format]:
    """Load the formats of other packages. One that is faulty is logged and left out."""
    from importlib.metadata import entry_points

    formats = []
    for entry_point in entry_points(group="ossmf.formats"):
        try:
            plugin = entry_point.load()
            if not (isinstance(plugin, Format) and (plugin.signature or plugin.suffixes)):
                raise TypeError("it must be an ossmf.Format with a signature or suffixes")
            re.compile(plugin.signature or b"")
            formats.append(plugin)
        except Exception as error:
            log.warning("the format %r of another package cannot be used: %s", entry_point.name, error)
    return formats


def read_with_plugin(plugin: Format, path: Path, options: ReadOptions) -> Source:
    """Call another package's reader, which receives only the options that were given, as a dictionary."""
    given_options = {
        field.name: value for field in fields(options) if (value := getattr(options, field.name)) is not None
    }
    try:
        spectra = plugin.read(path, given_options)
        values = as_block(spectra.values)
    except (InputError, ModuleNotFoundError):
        raise
    except Exception as error:
        raise InputError(f"the reader of {plugin.name} failed on it: {error!r:.200}") from error
    description = description_of(spectra) | {"format": spectra.format or plugin.name}
    description |= {
        name: np.asarray(description[name], float) for name in ("axis", "coords") if description[name] is not None
    }
    return source_from_array(values if values.dtype.kind == "f" else values.astype(float), **description)
