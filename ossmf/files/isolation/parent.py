"""Other people's readers run in a process of their own, so that a damaged file costs only that process.

It is started when first needed, serves any number of files, and ends when its standard input does. A request is a line
of JSON. So is a reply, which the bytes of its arrays follow.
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
from ossmf.files.sources import described, in_memory
from ossmf.files.spectra import Source, Spectra

# What a sound file may take, at least and for each of its bytes, which may be compressed.
SECONDS, SECONDS_A_BYTE = 3.0, 2e-6
MEMORY, MEMORY_A_BYTE = 2**29, 200
WAITING = 5  # times as long by the clock, on a busy machine. Windows has no other limit

_DISTRIBUTIONS = {
    "agilent_format": "agilent-format",
    "specio_py310": "specio-py310",
    "spectrochempy_omnic": "spectrochempy-omnic",
}
_PARTS = (".dmd", ".dat")  # that Agilent's small header files stand for


def missing_library(modules: list[str]) -> str:
    names = " ".join(_DISTRIBUTIONS.get(module, module) for module in modules)
    return f"its format needs a library: pip install {names}. The extra `formats` has them all"


def isolated(reader: str, path: Path, choices: ReadOptions, *, name: str, needs: tuple[str, ...]) -> Source:
    if absent := [module for module in needs if find_spec(module) is None]:
        raise InputError(missing_library(absent))
    size = path.stat().st_size
    if "agilent_format" in needs:
        size += sum(part.stat().st_size for part in path.parent.iterdir() if part.suffix.lower() in _PARTS)
    request = {
        "reader": reader,
        "path": os.fspath(path.absolute()),
        "choices": asdict(choices) | {"band_range": None},
        "seconds": SECONDS + SECONDS_A_BYTE * size,
        "memory": MEMORY + MEMORY_A_BYTE * size,
    }
    with _lock:
        reply, arrays = _helper().ask(request)
    if "refusal" in reply:
        raise InputError(reply["refusal"])
    if "absent" in reply:
        raise InputError(missing_library([reply["absent"]]))
    if "failure" in reply:
        raise InputError(
            f"the library for {name} {reply['failure']}. The file may be cut short, or of a variant that the library "
            "does not know: try exporting it as text"
        )
    spectra = serialization.join(reply["spectra"], Spectra, arrays.__getitem__)
    return in_memory(spectra.values, **described(spectra))


class _Helper:
    def __init__(self) -> None:
        self.parent = os.getpid()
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

    def ask(self, request: dict[str, Any]) -> tuple[dict[str, Any], list[Array]]:
        asking, answering = self.process.stdin, self.process.stdout
        assert asking and answering
        timer = threading.Timer(WAITING * request["seconds"], self.process.kill)
        timer.daemon = True
        try:
            asking.write(json.dumps(request, default=int).encode() + b"\n")
            asking.flush()
            if not answering.readline():  # the libraries have loaded, which may take any time
                raise InputError("the process that reads this format would not start")
            timer.start()
            reply = json.loads(answering.readline())
            timer.cancel()
            return reply, [_read_array(answering, *form) for form in reply.get("arrays", ())]
        except InputError:
            self.stop()
            raise
        except (OSError, ValueError, EOFError):
            self.stop()
            return {"failure": "hangs or crashes on it"}, []
        except BaseException:  # its reply would be taken for the next request's
            self.stop()
            raise
        finally:
            timer.cancel()

    def stop(self) -> None:
        atexit.unregister(self.stop)
        if self.parent == os.getpid():
            self.process.kill()
            with suppress(OSError), self.process:
                pass


def _read_array(source: IO[bytes], dtype: str, shape: list[int]) -> Array:
    array = np.empty(shape, dtype)
    if array.size and source.readinto(array.reshape(-1).view(np.uint8)) != array.nbytes:  # type: ignore[attr-defined]
        raise EOFError
    return array


_lock = threading.Lock()
_current: _Helper | None = None


def _helper() -> _Helper:
    global _current
    if _current is None or _current.parent != os.getpid() or _current.process.poll() is not None:
        _current = _Helper()
    return _current
