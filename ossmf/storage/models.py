"""The format of saved models, checkpoints and a finished run's screen: a NumPy .npz archive, without pickle.

`header` holds UTF-8 JSON, {"format": "ossmf-model", "version": N, "state": {...}}. The state is the fields
of `Model` or `Intake`, nested, with the name of an archive member in place of each array. Any change to
those fields needs a new version, and a step that upgrades the older ones.
"""

import json
import zipfile
from typing import Any, BinaryIO, TypeVar

import numpy as np

from ..core import packing
from ..core.arrays import Array
from ..errors import InputError

VERSION = 1

_State = TypeVar("_State")


def _format(kind: type) -> str:
    return f"ossmf-{kind.__name__.lower()}"


def write_state(state: object, file: BinaryIO) -> None:
    members: dict[str, Any] = {}

    def stand_in(array: Array) -> str:
        name = f"array{len(members)}"
        members[name] = array
        return name

    header = {"format": _format(type(state)), "version": VERSION, "state": packing.split(state, stand_in)}
    np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **members)


def read_state(file: BinaryIO, kind: type[_State], name: str) -> _State:
    try:
        with np.lib.npyio.NpzFile(file) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] != _format(kind):
                raise ValueError(f"its format is {header['format']!r}")
            if header["version"] <= VERSION:
                state: _State = packing.join(header["state"], kind, archive.__getitem__)
                return state
    except (ValueError, KeyError, TypeError, EOFError, OSError, RuntimeError, MemoryError, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is not a saved ossmf model, or is damaged: {error}") from None
    raise InputError(
        f"{name} has format version {header['version']}, and this ossmf reads up to {VERSION}: upgrade ossmf"
    )
