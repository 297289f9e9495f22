"""How kernels are compiled.

Numba's cache notices changes only in a kernel's own file, so a kernel never calls one in another file.
Each type or layout of an argument is compiled anew.
"""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from ossmf import distribution
from ossmf.core.arrays import Array

log = logging.getLogger(__name__)

_Function = TypeVar("_Function", bound=Callable[..., Any])

COMPILES = not distribution.is_skinny()  # which has no Numba, and runs its few kernels as plain Python

_began = threading.Event()


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache on disk where a folder is writable."""
    if not COMPILES:
        return function
    from .cache import CheckedCache, NoCache

    compiled = _compiled(function, nogil=True)
    compiled._cache = NoCache(on_miss=_announce)
    with suppress(RuntimeError, OSError):  # no folder is writable
        compiled._cache = CheckedCache(function, on_miss=_announce)
    return cast(_Function, compiled)


def inner_kernel(function: _Function) -> _Function:
    """For kernels to call, and cached as a part of them. It compiles sooner, but a call from Python would crash."""
    return cast(_Function, _compiled(function, no_cpython_wrapper=True)) if COMPILES else function


def read_only(spectra: Array) -> Array:
    """For a kernel. Those from a socket or a mapped file cannot be written to, which to Numba is another type."""
    view = spectra.view()
    view.setflags(write=False)
    return view


def has_compiled() -> bool:
    """Whether this process has needed a kernel that was not in the cache."""
    return _began.is_set()


def _compiled(function: Callable[..., Any], **options: bool) -> Any:
    import numba

    # Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
    fastmath = {"reassoc", "contract", "nsz"}
    jit: Any = numba.njit
    return jit(error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True, **options)(function)


def _announce(is_kept: bool) -> None:
    if not has_compiled():
        _began.set()
        later = "later starts will reuse it" if is_kept else "to keep it, set NUMBA_CACHE_DIR to a writable folder"
        log.info("compiling numerical code, which can take 20 seconds; %s", later)
