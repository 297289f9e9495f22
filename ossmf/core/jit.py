"""How kernels are compiled.

Numba's cache notices changes only in a kernel's own file, so a kernel never calls one in another file.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_compile = partial(numba.njit, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache on disk where a folder is writable."""
    try:
        return cast(_Function, _compile(cache=True)(function))
    except RuntimeError:
        return cast(_Function, _compile()(function))
