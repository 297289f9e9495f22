"""How a long-running process starts, and learns that it should stop."""

import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable

# Set by a supervisor, which holds the other end of standard input: its death, however sudden, closes that.
# A process id would not serve: on Windows a venv's launcher stands between the two, and hands the pipe on.
SUPERVISED = "OSSMF_SUPERVISED"
LOOK_SECONDS = 0.1


class Stop:
    """Turns the stop signals and a supervisor's end into a request. Create it in the main thread."""

    def __init__(self) -> None:
        self.requested = False
        self.notify: Callable[[], None] = lambda: None
        on_stop_signals(self.request)
        if os.environ.pop(SUPERVISED, None):
            if sys.platform == "win32":  # Ctrl-Break reaches the whole console, but the supervisor sets the order
                signal.signal(signal.SIGBREAK, signal.SIG_IGN)
            threading.Thread(target=self._watch_supervisor, daemon=True).start()

    def request(self, *_: object) -> None:
        self.requested = True
        self.notify()

    def _watch_supervisor(self) -> None:
        # Never wait in a read. Windows makes every other use of the pipe queue behind it, and NumPy, SciPy and
        # a new Python process each look at standard input as they load (numpy/numpy#24290, python/cpython#78961).
        while not _input_has_ended():
            time.sleep(LOOK_SECONDS)
        self.request()


def _input_has_ended() -> bool:
    """Returns at once. A supervisor writes nothing, so a pipe that can be read has been closed."""
    if sys.platform == "win32":  # where select takes only sockets
        import _winapi
        import msvcrt

        try:
            _winapi.PeekNamedPipe(msvcrt.get_osfhandle(0))
        except OSError:
            return True
        return False
    readable, _, _ = select.select([0], [], [], 0)
    return bool(readable)


def one_blas_thread() -> None:
    """Call before NumPy loads; it holds for child processes too. The services' parallelism is between processes."""
    os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"))


def on_stop_signals(handler: Callable[..., object]) -> None:
    signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGTERM, handler)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, handler)
    elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup means it
        signal.signal(signal.SIGHUP, handler)
