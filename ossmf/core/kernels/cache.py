"""Numba's cache, made safe against a power cut.

Numba neither syncs nor checks its cache, and runs whatever machine code it finds there. So each file here ends in a
digest, and one that cannot be read, trusted or written costs only the time to compile.
"""

import hashlib
import io
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_DIGEST_BYTES = hashlib.sha256().digest_size
_Files: Any = caching.IndexDataCacheFile
_Cache: Any = caching.FunctionCache
_NullCache: Any = caching.NullCache

OnMiss = Callable[[bool], None]  # called before compiling, with whether the outcome will be kept


def _is_whole(path: str) -> bool:
    try:
        data = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(data[:-_DIGEST_BYTES]).digest() == data[-_DIGEST_BYTES:]


class _CheckedFiles(_Files):  # type: ignore[misc]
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
            file.write(data + hashlib.sha256(data).digest())  # pickle ignores what follows its end


class NoCache(_NullCache):  # type: ignore[misc]
    def __init__(self, on_miss: OnMiss) -> None:
        self._on_miss = on_miss

    def load_overload(self, signature: object, context: object) -> None:
        self._on_miss(False)


class CheckedCache(_Cache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], on_miss: OnMiss) -> None:
        super().__init__(function)
        self._on_miss = on_miss
        self._cache_file = _CheckedFiles(
            cache_path=self._cache_path,
            filename_base=f"{self._impl.filename_base}.checked",
            source_stamp=self._impl.locator.get_source_stamp(),
        )

    def load_overload(self, signature: object, context: object) -> object:
        # Numba's own first imports its whole compiler, for a third of a second. Machine code needs only the runtime.
        rtsys.initialize(context)
        compiled = None
        with self._guard_against_spurious_io_errors():
            compiled = self._load_overload(signature, context)
        if compiled is None:
            self._on_miss(True)
        return compiled

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            log.debug("a kernel could not be cached: %s", error)
