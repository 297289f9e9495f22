"""The child process, which runs readers at its parent's request under limits on time and memory."""

import json
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np

from ossmf.core import serialization
from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.read_options import ReadOptions
from ossmf.files.source_operations import description_of
from ossmf.files.spectra import Spectra


def serve() -> None:
    """Answer requests from the standard input until it ends."""
    # Ctrl-C reaches this process too, but a watch carries on after it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    with os.fdopen(os.dup(1), "wb") as replies:
        # Libraries print to the standard output, which must not mix with the replies.
        os.dup2(2, 1)
        for line in sys.stdin.buffer:
            _answer(json.loads(line), replies)


def _answer(request: dict[str, Any], replies: IO[bytes]) -> None:
    """Write an empty line once the reader is imported, then the reply, and then the bytes of its arrays."""
    arrays: list[Array] = []

    def index_array(array: Array) -> int:
        arrays.append(np.ascontiguousarray(array))
        return len(arrays) - 1

    module, _, function = request["reader"].partition(":")
    try:
        try:
            reader = getattr(import_module(module), function)
        finally:
            replies.write(b"\n")
            replies.flush()
        with _resource_limits(seconds=request["seconds"], memory=request["memory"]):
            source = reader(Path(request["path"]), ReadOptions(**request["options"]))
            spectra = Spectra(values=source.read(0, source.count), **description_of(source))
            reply = {"spectra": serialization.split(spectra, index_array)}
            reply["arrays"] = [(array.dtype.str, array.shape) for array in arrays]
    except Exception as error:
        reply = _error_reply(error)
        arrays = []
    replies.write(json.dumps(reply).encode() + b"\n")
    replies.writelines(array.reshape(-1).view(np.uint8).data for array in arrays if array.size)
    replies.flush()


def _error_reply(error: Exception) -> dict[str, Any]:
    if isinstance(error, InputError):
        return {"refusal": str(error)}
    if isinstance(error, ModuleNotFoundError) and error.name:
        return {"missing_module": error.name.partition(".")[0]}
    if isinstance(error, MemoryError):
        return {"failure": "needs far more memory for it than its size explains, or than there is"}
    return {"failure": f"fails on it ({type(error).__name__}: {error!s:.150})"}


@contextmanager
def _resource_limits(*, seconds: float, memory: int) -> Iterator[None]:
    """Limit processor time and memory within the block.

    Running out of processor time ends this process. Memory is limited on Linux alone.
    """
    if sys.platform == "win32":
        yield
    else:
        import resource

        previous_limits = soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        with suppress(OSError, ValueError):
            limit = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + memory
            resource.setrlimit(resource.RLIMIT_AS, (limit if soft < 0 else min(limit, soft), hard))
        signal.setitimer(signal.ITIMER_PROF, seconds)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            resource.setrlimit(resource.RLIMIT_AS, previous_limits)


if __name__ == "__main__":
    serve()
