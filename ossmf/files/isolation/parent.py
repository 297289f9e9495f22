"""Start the child process that runs the readers of other libraries, and send it requests.

The child is started when it is first needed, serves any number of files, and ends when its standard input does. A
request is a line of JSON. A reply is a line of JSON too, followed by the bytes of its arrays.
"""

import atexit
import json
import os
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

import numpy as np

from ossmf.core import serialization
from ossmf.core.arrays import Array
from ossmf.errors import InputError
from ossmf.files.read_options import ReadOptions
from ossmf.files.source_operations import description_of, source_from_array
from ossmf.files.spectra import Source, Spectra

# Reading a file may take a base amount of time and memory, and more for each byte, since it may be compressed.
BASE_SECONDS = 3.0
SECONDS_PER_BYTE = 2e-6
BASE_MEMORY = 2**29
MEMORY_PER_BYTE = 200
# By the wall clock it may take this many times as long, since the machine may be busy. Windows has no other limit.
WALL_CLOCK_FACTOR = 5

# These modules are installed under another name.
_DISTRIBUTIONS = {
    "agilent_format": "agilent-format",
    "specio_py310": "specio-py310",
    "spectrochempy_omnic": "spectrochempy-omnic",
}
# Agilent's header files are small, and the spectra are in files with these suffixes.
_AGILENT_DATA_SUFFIXES = (".dmd", ".dat")


def missing_library_message(modules: list[str]) -> str:
    """Return a message that says how to install the modules."""
    names = " ".join(_DISTRIBUTIONS.get(module, module) for module in modules)
    return f"its format needs a library: pip install {names}. The extra `formats` has them all"


def read_in_child(reader: str, path: Path, options: ReadOptions, *, name: str, libraries: tuple[str, ...]) -> Source:
    """Read a file in the child process.

    `reader` is "module:function", `name` is the format's name for messages, and `libraries` lists the modules that the
    reader needs.
    """
    if missing := [module for module in libraries if find_spec(module) is None]:
        raise InputError(missing_library_message(missing))
    size = path.stat().st_size
    if "agilent_format" in libraries:
        size += sum(
            part.stat().st_size for part in path.parent.iterdir() if part.suffix.lower() in _AGILENT_DATA_SUFFIXES
        )
    request = {
        "reader": reader,
        "path": os.fspath(path.absolute()),
        "options": asdict(options) | {"band_range": None},
        "seconds": BASE_SECONDS + SECONDS_PER_BYTE * size,
        "memory": BASE_MEMORY + MEMORY_PER_BYTE * size,
    }
    with _lock:
        reply, arrays = _running_process().exchange(request)
    if "refusal" in reply:
        raise InputError(reply["refusal"])
    if "missing_module" in reply:
        raise InputError(missing_library_message([reply["missing_module"]]))
    if "failure" in reply:
        raise InputError(
            f"the library for {name} {reply['failure']}. The file may be cut short, or of a variant that the library "
            "does not know: try exporting it as text"
        )
    spectra = serialization.join(reply["spectra"], Spectra, arrays.__getitem__)
    return source_from_array(spectra.values, **description_of(spectra))


class _ReaderProcess:
    """The parent's handle on the child process."""

    def __init__(self) -> None:
        self.parent_pid = os.getpid()
        folders = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=tempfile.gettempdir(),
            env=os.environ | {"PYTHONPATH": folders, "OPENBLAS_NUM_THREADS": "1"},
        )
        atexit.register(self.stop)

    def exchange(self, request: dict[str, Any]) -> tuple[dict[str, Any], list[Array]]:
        """Send a request, and return the reply and its arrays. The child is stopped if it fails to answer."""
        requests, replies = self.process.stdin, self.process.stdout
        assert requests and replies
        timer = threading.Timer(WALL_CLOCK_FACTOR * request["seconds"], self.process.kill)
        timer.daemon = True
        try:
            requests.write(json.dumps(request, default=int).encode() + b"\n")
            requests.flush()
            # An empty line says that the libraries have loaded. That may take any time, so the timer starts after it.
            if not replies.readline():
                raise InputError("the process that reads this format would not start")
            timer.start()
            reply = json.loads(replies.readline())
            timer.cancel()
            return reply, [_read_array(replies, *dtype_and_shape) for dtype_and_shape in reply.get("arrays", ())]
        except InputError:
            self.stop()
            raise
        except (OSError, ValueError, EOFError):
            self.stop()
            return {"failure": "hangs or crashes on it"}, []
        # The child must not survive an interruption, or its reply would be taken for that of the next request.
        except BaseException:
            self.stop()
            raise
        finally:
            timer.cancel()

    def stop(self) -> None:
        atexit.unregister(self.stop)
        if self.parent_pid == os.getpid():
            self.process.kill()
            with suppress(OSError), self.process:
                pass


def _read_array(source: IO[bytes], dtype: str, shape: list[int]) -> Array:
    array = np.empty(shape, dtype)
    if array.size and source.readinto(array.reshape(-1).view(np.uint8)) != array.nbytes:  # type: ignore[attr-defined]
        raise EOFError
    return array


_lock = threading.Lock()
_process: _ReaderProcess | None = None


def _running_process() -> _ReaderProcess:
    """Return the child process, and start one if there is none, if it has ended, or if this process was forked."""
    global _process
    if _process is None or _process.parent_pid != os.getpid() or _process.process.poll() is not None:
        _process = _ReaderProcess()
    return _process
