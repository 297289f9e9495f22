"""Telling a lack of memory, threads or a pool from a fault in the spectra or the model."""

import ctypes
import errno
import sys
from concurrent.futures import BrokenExecutor
from contextlib import suppress

_EXHAUSTED = (errno.ENOMEM, errno.EAGAIN, errno.EMFILE, errno.ENFILE)


class LackError(Exception):
    """Something that a run needs cannot be had here and now."""


class KilledError(BrokenExecutor):
    """A job's process has ended as one does that runs out of memory."""


def lack_in(error: object) -> str | None:
    """What was lacking, in words, if that is what the error means."""
    if isinstance(error, LackError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"out of memory ({error})" if str(error) else "out of memory"
    if isinstance(error, OSError) and error.errno in _EXHAUSTED:
        return f"out of memory or open files ({error.strerror})"
    if isinstance(error, RuntimeError) and "can't start new thread" in str(error):
        return "out of memory or threads"
    return None


def give_memory_back() -> None:
    """glibc keeps what has been freed in the middle of its heap, unless it is asked."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)
