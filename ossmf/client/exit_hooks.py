"""When a process ends with publishers still open: deliver their spectra, or say why not and fail.

| the end                                          | is met by                                      |
| the script ends, exits, raises or is interrupted | `atexit`                                       |
| the target of a `multiprocessing.Process` ends   | its finalizers, since `os._exit` follows       |
| SIGTERM or SIGHUP, if the script has no handler  | a handler, which then lets the signal kill     |
| `os._exit` after a fork, or a pool's `terminate` | nothing: see `may_be_sudden`                   |
"""

import atexit
import multiprocessing
import multiprocessing.util
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from ossmf.errors import OssmfError, RefusedError

from .sender import Sender

STATUS = 1
_LAST = -(10**6)  # among the finalizers of multiprocessing
if sys.platform == "win32":  # where one process ends another without a signal
    _SIGNALS: tuple[signal.Signals, ...] = ()
else:
    _SIGNALS = (signal.SIGTERM, signal.SIGHUP)

_couriers: dict[Sender, None] = {}  # in order of creation
_forked_from: object = None  # what multiprocessing took for the current process, just after a fork
_finalizer_in: int | None = None  # a process
_has_run = False


def watch(courier: Sender) -> None:
    global _finalizer_in
    _couriers[courier] = None
    _swap_handlers(old=signal.SIG_DFL, new=_at_signal)
    if multiprocessing.parent_process() and _finalizer_in != os.getpid():
        _finalizer_in = os.getpid()
        multiprocessing.util.Finalize(None, _at_end_of_child, exitpriority=_LAST)


def forget(courier: Sender) -> None:
    _couriers.pop(courier, None)
    if not _couriers:
        _swap_handlers(old=_at_signal, new=signal.SIG_DFL)


def may_be_sudden() -> bool:
    """Whether this is a child of `os.fork`, or of a pool, which terminates it or ignores how it ends."""
    process = multiprocessing.current_process()
    is_an_executors = getattr(getattr(process, "_target", None), "__module__", "") == "concurrent.futures.process"
    return process is _forked_from or process.daemon or is_an_executors


def has_begun() -> bool:
    """Whether it is too late to leave spectra to the end, as in one of the script's own exit handlers."""
    main = threading.main_thread()
    return _has_run or _is_ending_child() or (threading.get_ident() == main.ident and not main.is_alive())


def _is_ending_child() -> bool:
    """Its target has returned and its finalizers have run, and only its threads go on."""
    return bool(multiprocessing.parent_process() and multiprocessing.util.is_exiting())


def flush_others(address: str, stream: str) -> None:
    """Before a run ends: what this process has sent to it, through publishers that it has dropped too."""
    for courier in list(_couriers):
        if courier.destination == (address, stream):
            with suppress(RefusedError):  # its own publisher, or the end, tells of that
                courier.flush()


def deliver_now(courier: Sender) -> None:
    """Python ignores what an exit handler raises, so this fails the process itself."""
    if _deliver([courier]):
        return
    _fail_at_last()
    if _is_ending_child():  # where `os._exit` follows the last thread
        threading.Thread(target=_fail_after, args=[threading.current_thread()], daemon=False).start()


def _fail_after(thread: threading.Thread) -> None:
    thread.join()
    vars(sys).pop("_ossmf_failure", None)


def _deliver(couriers: list[Sender]) -> bool:
    """They all work at once, so they share one timeout."""
    began, delivered, interrupted = time.monotonic(), True, False
    for courier in couriers:
        cause = "the wait for the broker was interrupted"
        try:
            if not interrupted:
                courier.flush(since=began)
                continue
        except OssmfError as error:
            cause = str(error)
        except KeyboardInterrupt:
            interrupted = True
        if courier.unacknowledged():
            delivered = False
            _couriers.pop(courier, None)  # so that it is not waited for twice
            with suppress(OSError, ValueError, RuntimeError):  # not logged, which the script may have turned off
                print(f"ossmf: {courier.describe_held()} were not acknowledged: {cause}", file=sys.stderr, flush=True)
    return delivered


def _at_exit() -> None:
    global _has_run
    _has_run = True
    if not _deliver(list(_couriers)):
        _fail_at_last()


def _at_end_of_child() -> None:
    global _has_run
    _has_run = True
    error = sys.exception()
    is_failing = error is not None and not (isinstance(error, SystemExit) and not error.code)
    if not _deliver(list(_couriers)) and not is_failing:
        raise SystemExit(STATUS)


def _at_signal(number: int, frame: object) -> None:
    if signal.getsignal(number) is not _at_signal:  # the script's own handler calls the one that it replaced
        return
    signal.signal(number, signal.SIG_DFL)  # so a second one does not wait
    try:
        _deliver(list(_couriers))
    finally:
        signal.raise_signal(number)


def _swap_handlers(*, old: Any, new: Any) -> None:
    with suppress(ValueError):  # only the main thread may
        for number in _SIGNALS:
            if signal.getsignal(number) is old:
                signal.signal(number, new)


class _Failure:
    """Sets the exit status as it is destroyed, by which time it can reach nothing that it does not hold."""

    def __init__(self) -> None:
        self._streams, self._exit, self._status = (sys.stdout, sys.stderr), os._exit, STATUS

    def __del__(self) -> None:
        try:
            for stream in self._streams:
                if stream and not stream.closed:
                    stream.flush()
        finally:
            self._exit(self._status)


def _fail_at_last() -> None:
    """An exit handler can set the status only by `os._exit`, which would skip the others and lose unclosed files.

    So that is left to an attribute of `sys`, the last module that the interpreter takes apart.
    """
    if "_ossmf_failure" not in vars(sys):
        vars(sys)["_ossmf_failure"] = _Failure()


def _after_fork() -> None:
    global _forked_from, _has_run
    _forked_from, _has_run = multiprocessing.current_process(), False
    _couriers.clear()
    _swap_handlers(old=_at_signal, new=signal.SIG_DFL)


atexit.register(_at_exit)
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_after_fork)
