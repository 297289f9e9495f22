"""Prepare a long-running process as it starts, tell it when it should stop, and end it."""

import atexit
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

# A supervisor sets this environment variable, and holds the other end of the process's standard input. Its death,
# however sudden, closes that pipe. Watching a process id would not serve, because on Windows a venv's launcher stands
# between the two processes, whereas it hands the pipe on.
SUPERVISED = "OSSMF_SUPERVISED"
SUPERVISOR_POLL_SECONDS = 0.1

_exit_status = 1  # This is the status after an uncaught exception.


class StopRequest:
    """A request to stop comes from a signal or from the end of the supervisor.

    Create it in the main thread. It sets `requested` and then calls `notify`, which a loop replaces with its own way
    of being woken.
    """

    def __init__(self) -> None:
        self.requested = False
        self.notify: Callable[[], None] = lambda: None
        handle_stop_signals(self.request)
        if os.environ.pop(SUPERVISED, None):
            if sys.platform == "win32":
                # Ctrl-Break reaches the whole console, but the supervisor decides the order in which services stop.
                signal.signal(signal.SIGBREAK, signal.SIG_IGN)
            threading.Thread(target=self._watch_supervisor, daemon=True).start()

    def request(self, *_: object) -> None:
        self.requested = True
        self.notify()

    def _watch_supervisor(self) -> None:
        # Never wait in a read. Windows makes every other use of the pipe queue behind it, and NumPy, SciPy and
        # a new Python process each look at standard input as they load (numpy/numpy#24290, python/cpython#78961).
        while not _input_has_ended():
            time.sleep(SUPERVISOR_POLL_SECONDS)
        self.request()


def _input_has_ended() -> bool:
    """Check standard input without waiting. A supervisor writes nothing, so a pipe that can be read has been closed."""
    if sys.platform == "win32":  # On Windows, select takes only sockets.
        import _winapi
        import msvcrt

        try:
            _winapi.PeekNamedPipe(msvcrt.get_osfhandle(0))
        except OSError:
            return True
        return False
    readable, _, _ = select.select([0], [], [], 0)
    return bool(readable)


def skip_interpreter_shutdown() -> None:
    """Make the process end just after its exit handlers, with the status that `note_exit_status` was given.

    This is for a service whose daemon threads may still be computing. Before Python 3.14, the interpreter's shutdown
    ends such a thread wherever it next asks for the GIL, and inside SciPy's C++ code that aborts the process.
    Exit handlers that were registered before this call are skipped, so make it before the service's imports.
    """
    atexit.register(_flush_and_exit)


def note_exit_status(status: int) -> None:
    """Keep the status for `skip_interpreter_shutdown`, since Python does not tell it to an exit handler."""
    global _exit_status
    _exit_status = status


def _flush_and_exit() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(_exit_status)


def use_one_blas_thread() -> None:
    """Limit BLAS to one thread here and in child processes, since the services run in parallel as processes.

    Call this before NumPy loads.
    """
    os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"))


def handle_stop_signals(handler: Callable[..., object]) -> None:
    """Install `handler` for every signal that asks a process to stop."""
    signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGTERM, handler)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, handler)
    elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # Under nohup, a hang-up must stay ignored.
        signal.signal(signal.SIGHUP, handler)
