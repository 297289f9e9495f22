"""A guard that keeps a Ctrl-C from leaving a model half changed."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Postpone a Ctrl-C to the end of the block. A second one acts at once, since compiling can take many seconds."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    is_pending = False

    def postpone(number: int, frame: FrameType | None) -> None:
        nonlocal is_pending
        is_pending = not is_pending
        if not is_pending:
            handler(number, frame)

    try:
        signal.signal(signal.SIGINT, postpone)
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if is_pending:
            handler(signal.SIGINT, None)
