"""Numba's cache, made safe against a power cut.

Numba neither syncs nor checks its cache, and runs whatever machine code it finds there. So each file here ends in a
digest, and one that cannot be read or trusted costs only the time to compile.

This module overrides private methods of Numba. Importing or using it raises an error if those have changed, and
`kernel_cache` then falls back to Numba's own cache.
"""

import hashlib
import inspect
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys

_DIGEST_BYTES = hashlib.sha256().digest_size
_NumbaFiles: Any = caching.IndexDataCacheFile
_NumbaCache: Any = caching.FunctionCache


def _is_whole(path: str) -> bool:
    try:
        data = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(data[:-_DIGEST_BYTES]).digest() == data[-_DIGEST_BYTES:]


class _CheckedFiles(_NumbaFiles):  # type: ignore[misc]
    """The index and the data files of one kernel, each of which ends in its digest."""

    def save(self, key: object, data: object) -> None:
        # The index is written first. If the data then is not, it points at what an earlier index left under that name.
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: object) -> object:
        stamp, saved_key, data = super().load(key) or (None, None, None)
        return data if (stamp, saved_key) == (self._source_stamp, key) else None

    def _load_index(self) -> object:
        return super()._load_index() if _is_whole(self._index_path) else {}

    def _load_data(self, name: str) -> object:
        return super()._load_data(name) if _is_whole(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        content = io.BytesIO()
        yield content
        data = content.getvalue()
        with super()._open_for_write(filepath) as file:
            file.write(data + hashlib.sha256(data).digest())  # Pickle ignores what follows its end.


class CheckedCache(_NumbaCache):  # type: ignore[misc]
    """The cache of one kernel. Its files have names of their own, so Numba's own cache never reads them."""

    _cache_file: Any

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if not isinstance(self._cache_file, _NumbaFiles):
            raise TypeError("Numba keeps the files of its cache in another way")
        self._cache_file = _CheckedFiles(
            cache_path=self._cache_path,
            filename_base=f"{self._impl.filename_base}.checked",
            source_stamp=self._impl.locator.get_source_stamp(),
        )

    def load_overload(self, signature: object, context: object) -> object:
        # Numba's own method first imports its whole compiler, which takes a third of a second. Machine code needs only
        # the runtime.
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)
        return None


def _check_overrides(subclass: type) -> None:
    """Raise an AttributeError if Numba lacks a method that is overridden here, since that would go unnoticed."""
    for name, method in vars(subclass).items():
        if inspect.isfunction(method):
            getattr(subclass.__base__, name)


_check_overrides(_CheckedFiles)
_check_overrides(CheckedCache)
