"""The cache that a kernel uses: the checked one for as long as it works, and otherwise Numba's own."""

import logging
from collections.abc import Callable
from typing import Any

log = logging.getLogger(__name__)

_FALLING_BACK = "the checked cache does not work with this Numba, so Numba's own is used: %r"


class KernelCache:
    """A replacement for the cache that Numba has given a kernel.

    `on_miss` is called before the kernel is compiled. A disk that is full or fails costs only the time to compile.
    """

    def __init__(
        self, numba_cache: Any, function: Callable[..., Any], *, is_on_disk: bool, on_miss: Callable[[], None]
    ) -> None:
        self._caches = [numba_cache]  # They are in order of preference, and Numba's own always stays.
        self._on_miss = on_miss
        if not is_on_disk:
            return
        try:
            from .checked_cache import CheckedCache

            self._caches.insert(0, CheckedCache(function))
        except Exception as error:
            log.debug(_FALLING_BACK, error)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        # Numba's own cache is asked too. It holds the kernel if the checked one fails only in saving.
        for cache in list(self._caches):
            if (compiled := self._call(cache, "load_overload", arguments, keywords)) is not None:
                return compiled
        self._on_miss()
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        for cache in list(self._caches):
            self._call(cache, "save_overload", arguments, keywords)
            if cache in self._caches:  # It has not been given up.
                return

    def __getattr__(self, name: str) -> Any:
        return getattr(self._caches[0], name)

    def _call(self, cache: Any, method: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        """Call a method of one cache. If the checked cache raises anything but an OSError, it is given up."""
        try:
            return getattr(cache, method)(*arguments, **keywords)
        except OSError as error:
            log.debug("the cache of a kernel could not be used: %s", error)
        except Exception as error:
            if len(self._caches) == 1:
                raise
            if cache is self._caches[0]:
                log.debug(_FALLING_BACK, error)
                self._caches.remove(cache)
            else:  # While the checked cache works, a damaged file in Numba's own must not stop a kernel.
                log.debug("Numba's own cache of a kernel could not be read: %r", error)
        return None
