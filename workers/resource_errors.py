"""Tell a shortage of memory, threads or a pool from a fault in the spectra or the model."""

import errno
from concurrent.futures import BrokenExecutor

_SHORTAGE_ERRNOS = (errno.ENOMEM, errno.EAGAIN, errno.EMFILE, errno.ENFILE)


class ResourceShortageError(Exception):
    """This worker cannot get a resource that a run needs just now."""


class ProcessKilledError(BrokenExecutor):
    """A job's process has ended in the way that one does when it runs out of memory."""


def describe_shortage(error: object) -> str | None:
    """Return in words which resource has run short, or None if the error does not mean a shortage."""
    if isinstance(error, ResourceShortageError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"out of memory ({error})" if str(error) else "out of memory"
    if isinstance(error, OSError) and error.errno in _SHORTAGE_ERRNOS:
        return f"out of memory or open files ({error.strerror})"
    if isinstance(error, RuntimeError) and "can't start new thread" in str(error):
        return "out of memory or threads"
    return None
