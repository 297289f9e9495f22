"""The format of saved models and of checkpoints: a NumPy .npz archive, without pickle.

`header` holds UTF-8 JSON, {"format": "ossmf-model", "version": N, "model": {...}}. The model is the
fields of `Model`, nested, with the name of an archive member in place of each array. Any change to those
fields needs a new version and a step that upgrades the older ones.
"""

import json
import zipfile
from typing import Any, BinaryIO

import numpy as np

from ..core import packing
from ..core.arrays import Array
from ..core.model import Model
from ..errors import InputError

FORMAT, VERSION = "ossmf-model", 1


def write_model(model: Model, file: BinaryIO) -> None:
    members: dict[str, Any] = {}

    def stand_in(array: Array) -> str:
        name = f"array{len(members)}"
        members[name] = array
        return name

    header = {"format": FORMAT, "version": VERSION, "model": packing.split(model, stand_in)}
    np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **members)


def read_model(file: BinaryIO, name: str) -> Model:
    try:
        with np.lib.npyio.NpzFile(file) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] != FORMAT:
                raise ValueError(f"its format is {header['format']!r}")
            if header["version"] <= VERSION:
                model: Model = packing.join(header["model"], Model, archive.__getitem__)
                return model
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is not a saved ossmf model, or is damaged: {error}") from None
    raise InputError(
        f"{name} has format version {header['version']}, and this ossmf reads up to {VERSION}: upgrade ossmf"
    )
