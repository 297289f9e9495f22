"""How kernels are compiled.

Numba's cache notices changes only in a kernel's own file, so a kernel never calls one in another file.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from .. import distribution

_Function = TypeVar("_Function", bound=Callable[..., Any])

COMPILES = not distribution.is_skinny()  # which has no Numba, and runs its few kernels as plain Python


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache on disk where a folder is writable."""
    if not COMPILES:
        return function
    import numba

    from .kernel_cache import CheckedCache

    # Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
    compiled: Any = numba.njit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})(function)
    with suppress(RuntimeError, OSError):  # no folder is writable
        compiled._cache = CheckedCache(function)
    return cast(_Function, compiled)
