"""How kernels are compiled.

Numba's cache notices changes only in a kernel's own file, so a kernel never calls one in another file.
Each type or layout of an argument is compiled anew.
"""

import logging
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

from ossmf import distribution
from ossmf.core.arrays import Array

log = logging.getLogger(__name__)

_Function = TypeVar("_Function", bound=Callable[..., Any])

# ossmf-skinny has no Numba, and runs its few kernels as plain Python.
COMPILES = not distribution.is_skinny()

_began = threading.Event()


def kernel(function: _Function) -> _Function:
    """Compile a function on its first use, release the GIL while it runs, and cache it if a folder is writable."""
    if not COMPILES:
        return function
    from .kernel_cache import KernelCache

    is_on_disk = True
    try:
        compiled = _compiled(function, nogil=True, cache=True)
    except (RuntimeError, OSError):  # No folder is writable.
        is_on_disk = False
        compiled = _compiled(function, nogil=True)
    if hasattr(compiled, "_cache"):  # The attribute is private. A Numba that lacks it keeps its own cache.
        on_miss = partial(_announce_compiling, is_on_disk=is_on_disk)
        compiled._cache = KernelCache(compiled._cache, function, is_on_disk=is_on_disk, on_miss=on_miss)
    return cast(_Function, compiled)


def inner_kernel(function: _Function) -> _Function:
    """Compile a function that only kernels call, and that is cached as a part of them.

    It compiles sooner than a kernel, but a call from Python would crash.
    """
    return cast(_Function, _compiled(function, no_cpython_wrapper=True)) if COMPILES else function


def read_only(spectra: Array) -> Array:
    """Return a read-only view to pass to a kernel.

    Spectra from a socket or a mapped file cannot be written to, and Numba would compile for them a second time.
    """
    view = spectra.view()
    view.setflags(write=False)
    return view


def has_compiled() -> bool:
    """Return whether this process has needed a kernel that was not in the cache."""
    return _began.is_set()


def _compiled(function: Callable[..., Any], **options: bool) -> Any:
    import numba

    # Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
    fastmath = {"reassoc", "contract", "nsz"}
    jit: Any = numba.njit
    return jit(error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True, **options)(function)


def _announce_compiling(*, is_on_disk: bool) -> None:
    if not has_compiled():
        _began.set()
        later = "later starts will reuse it" if is_on_disk else "to keep it, set NUMBA_CACHE_DIR to a writable folder"
        log.info("compiling numerical code, which can take 20 seconds; %s", later)
