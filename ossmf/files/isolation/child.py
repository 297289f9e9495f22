"""The process in which `isolation` runs a reader."""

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
from ossmf.files.sources import described
from ossmf.files.spectra import Spectra


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a watch outlives a Ctrl-C
    warnings.simplefilter("ignore")
    with os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # libraries print
        for line in sys.stdin.buffer:
            _answer(json.loads(line), replies)


def _answer(request: dict[str, Any], replies: IO[bytes]) -> None:
    arrays: list[Array] = []

    def stand_in(array: Array) -> int:
        arrays.append(np.ascontiguousarray(array))
        return len(arrays) - 1

    module, _, function = request["reader"].partition(":")
    try:
        try:
            reader = getattr(import_module(module), function)
        finally:
            replies.write(b"\n")
            replies.flush()
        with _limits(seconds=request["seconds"], memory=request["memory"]):
            source = reader(Path(request["path"]), ReadOptions(**request["choices"]))
            spectra = Spectra(values=source.read(0, source.count), **described(source))
            reply = {"spectra": serialization.split(spectra, stand_in)}
            reply["arrays"] = [(array.dtype.str, array.shape) for array in arrays]
    except Exception as error:
        reply, arrays = _complaint(error), []
    replies.write(json.dumps(reply).encode() + b"\n")
    replies.writelines(array.reshape(-1).view(np.uint8).data for array in arrays if array.size)
    replies.flush()


def _complaint(error: Exception) -> dict[str, Any]:
    if isinstance(error, InputError):
        return {"refusal": str(error)}
    if isinstance(error, ModuleNotFoundError) and error.name:
        return {"absent": error.name.partition(".")[0]}
    if isinstance(error, MemoryError):
        return {"failure": "wants far more memory for it than its size explains, or than there is"}
    return {"failure": f"fails on it ({type(error).__name__}: {error!s:.150})"}


@contextmanager
def _limits(*, seconds: float, memory: int) -> Iterator[None]:
    """Running out of processor time ends this process. Memory is limited on Linux alone."""
    if sys.platform == "win32":
        yield
    else:
        import resource

        before = soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        with suppress(OSError, ValueError):
            wanted = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + memory
            resource.setrlimit(resource.RLIMIT_AS, (wanted if soft < 0 else min(wanted, soft), hard))
        signal.setitimer(signal.ITIMER_PROF, seconds)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            resource.setrlimit(resource.RLIMIT_AS, before)


if __name__ == "__main__":
    serve()
