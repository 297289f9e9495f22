"""The container in which models are stored, which is a NumPy .npz archive without pickle.

The member `header` holds UTF-8 JSON, {"format": NAME, "version": N, "state": {...}}. In the state, the name of
another member stands in place of each array.
"""

import json
import math
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO, Generic, TypeVar

import numpy as np

from ossmf.core import serialization
from ossmf.core.arrays import Array
from ossmf.errors import InputError

Migration = Callable[[dict[str, Any]], dict[str, Any]]

_Record = TypeVar("_Record")
_DAMAGE = (ValueError, KeyError, TypeError, EOFError, OSError, RuntimeError, zipfile.BadZipFile)


@dataclass(frozen=True)
class ContainerFormat(Generic[_Record]):
    """A named format, with the record that its newest version holds and the migrations that lead there."""

    name: str
    schema: type[_Record]
    migrations: Sequence[Migration] = ()  # The first leads from version 1 to 2, and so on.

    @property
    def version(self) -> int:
        return len(self.migrations) + 1

    def write(self, record: _Record, file: BinaryIO) -> None:
        members: dict[str, Any] = {}

        def store_array(array: Array) -> str:
            name = f"array{len(members)}"
            members[name] = array
            return name

        header = {"format": self.name, "version": self.version, "state": serialization.split(record, store_array)}
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **members)

    def read(self, file: BinaryIO, source: str) -> _Record:
        """Read a file of this version or any earlier one. `source` names the file in errors."""
        try:
            with np.lib.npyio.NpzFile(file) as archive:
                fetch = partial(_member, archive)
                header = json.loads(fetch("header").tobytes())
                version = header["version"]
                if header["format"] != self.name or version < 1:
                    raise ValueError(f"its format is {header['format']!r}, version {version}")
                if version <= self.version:
                    state = header["state"]
                    for migrate in self.migrations[version - 1 :]:
                        state = migrate(state)
                    record: _Record = serialization.join(state, self.schema, fetch)
                    return record
        except _DAMAGE as error:
            raise InputError(f"{source} is not a saved ossmf model, or is damaged: {error}") from None
        raise InputError(
            f"{source} has format version {version}, and this ossmf reads up to {self.version}: upgrade ossmf"
        )


def _member(archive: Any, name: str) -> Array:
    """Read an array. Running out of memory means damage only if it claims to be larger than its bytes."""
    try:
        return np.asarray(archive[name])
    except MemoryError:
        with archive.zip.open(f"{name}.npy") as member:
            np.lib.format.read_magic(member)
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if math.prod(shape) * dtype.itemsize > archive.zip.getinfo(f"{name}.npy").file_size:
            raise ValueError(f"{name} is shorter than its shape") from None
        raise
