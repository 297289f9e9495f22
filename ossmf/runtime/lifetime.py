"""How a long-running process starts, and learns that it should stop."""

import os
import signal
import threading
from collections.abc import Callable

# Set by a supervisor, which holds the other end of standard input: its death, however sudden, closes that.
SUPERVISED = "OSSMF_SUPERVISED"


class Stop:
    """Turns SIGINT, SIGTERM, SIGHUP and a supervisor's end into a request. Create it in the main thread."""

    def __init__(self) -> None:
        self.requested = False
        self.notify: Callable[[], None] = lambda: None
        on_stop_signals(self.request)
        if os.environ.pop(SUPERVISED, None):
            threading.Thread(target=self._watch_supervisor, daemon=True).start()

    def request(self, *_: object) -> None:
        self.requested = True
        self.notify()

    def _watch_supervisor(self) -> None:
        os.read(0, 1)
        self.request()


def one_blas_thread() -> None:
    """Call before NumPy loads; it holds for child processes too. The services' parallelism is between processes."""
    os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"))


def on_stop_signals(handler: Callable[..., object]) -> None:
    signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGTERM, handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup means it
        signal.signal(signal.SIGHUP, handler)
