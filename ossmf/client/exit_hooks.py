"""Deliver the spectra of publishers that are still open when a process ends, or else say why not and fail.

| how the process ends                             | what delivers the spectra                      |
| the script ends, exits, raises or is interrupted | `atexit`                                       |
| the target of a `multiprocessing.Process` ends   | its finalizers, since `os._exit` follows       |
| SIGTERM or SIGHUP, if the script has no handler  | a handler, which then lets the signal kill     |
| `os._exit` after a fork, or a pool's `terminate` | nothing can: see `may_end_without_hooks`       |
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

from ossmf.errors import OssmfError, RefusedError

from .sender import Sender

FAILURE_STATUS = 1
_LOWEST_PRIORITY = -(10**6)  # The finalizer of multiprocessing with the lowest priority runs last.
if sys.platform == "win32":  # On Windows, one process ends another without a signal.
    _SIGNALS: tuple[signal.Signals, ...] = ()
else:
    _SIGNALS = (signal.SIGTERM, signal.SIGHUP)

# The senders are in the order of creation. Each value says whether `send` may leave spectra queued.
_senders: dict[Sender, bool] = {}
# This is what multiprocessing took for the current process just after a fork. It replaces that in its own children.
_process_after_fork: object = None
# This is the process in which the finalizer has been registered.
_finalizer_pid: int | None = None
_has_hook_run = False


def register(sender: Sender, *, leaves_spectra_queued: bool) -> None:
    """See to it that this sender's spectra are delivered when the process ends."""
    global _finalizer_pid
    _senders[sender] = leaves_spectra_queued
    _update_handlers()
    if multiprocessing.parent_process() and _finalizer_pid != os.getpid():
        _finalizer_pid = os.getpid()
        multiprocessing.util.Finalize(None, _at_end_of_child, exitpriority=_LOWEST_PRIORITY)


def unregister(sender: Sender) -> None:
    """Undo `register`. After the last sender, the signal handlers are left as they were found."""
    _senders.pop(sender, None)
    _update_handlers()


def may_end_without_hooks() -> bool:
    """Return whether this is a child of `os.fork`, or of a pool, which terminates it or ignores how it ends."""
    process = multiprocessing.current_process()
    target = getattr(process, "_target", None)
    is_executor_child = getattr(target, "__module__", "") == "concurrent.futures.process"
    return process is _process_after_fork or process.daemon or is_executor_child


def is_exit_under_way() -> bool:
    """Return whether it is too late to leave spectra to the hooks, as in one of the script's own exit handlers."""
    main = threading.main_thread()
    return _has_hook_run or _is_exiting_child() or (threading.get_ident() == main.ident and not main.is_alive())


def _is_exiting_child() -> bool:
    """Return whether this is a child whose target has returned and whose finalizers have run, while threads go on."""
    return bool(multiprocessing.parent_process() and multiprocessing.util.is_exiting())


def flush_stream(address: str, stream: str) -> None:
    """Deliver all that this process has sent to a stream, through dropped publishers too, before its run is ended."""
    for sender in list(_senders):
        if sender.destination == (address, stream):
            with suppress(RefusedError):  # The sender's own publisher reports a refusal, or else the exit hook does.
                sender.flush()


def deliver_now(sender: Sender) -> None:
    """Deliver during the exit. A failure sets the exit status, since Python ignores what is raised then."""
    if _deliver([sender]):
        return
    _fail_after_cleanup()
    if _is_exiting_child():  # Such a child calls `os._exit` once its last thread has ended.
        threading.Thread(target=_fail_after_thread, args=[threading.current_thread()], daemon=False).start()


def _fail_after_thread(thread: threading.Thread) -> None:
    """Wait for the thread, and then destroy the `_FailingExit`, which ends the process."""
    thread.join()
    vars(sys).pop("_ossmf_failure", None)


def _deliver(senders: list[Sender]) -> bool:
    """Flush the senders, print the cause of each failure, and return whether everything was acknowledged.

    They all work at once, so they share one timeout.
    """
    began = time.monotonic()
    is_all_delivered = True
    was_interrupted = False
    for sender in senders:
        cause = "the wait for the broker was interrupted"
        try:
            if not was_interrupted:
                sender.flush(since=began)
                continue
        except OssmfError as error:
            cause = str(error)
        except KeyboardInterrupt:
            was_interrupted = True
        if sender.unacknowledged():
            is_all_delivered = False
            _senders.pop(sender, None)  # No other hook should wait for it again.
            # This is printed, because the script may have turned logging off.
            with suppress(OSError, ValueError, RuntimeError):
                message = f"ossmf: {sender.describe_unacknowledged()} were not acknowledged: {cause}"
                print(message, file=sys.stderr, flush=True)
    return is_all_delivered


def _at_exit() -> None:
    global _has_hook_run
    _has_hook_run = True
    if not _deliver(list(_senders)):
        _fail_after_cleanup()


def _at_end_of_child() -> None:
    global _has_hook_run
    _has_hook_run = True
    error = sys.exception()
    is_failing = error is not None and not (isinstance(error, SystemExit) and not error.code)
    if not _deliver(list(_senders)) and not is_failing:
        raise SystemExit(FAILURE_STATUS)


def _at_signal(number: int, frame: object) -> None:
    if signal.getsignal(number) is not _at_signal:  # The script's own handler has called the one that it replaced.
        return
    signal.signal(number, signal.SIG_DFL)  # A second signal then ends the process at once.
    try:
        _deliver(list(_senders))
    finally:
        signal.raise_signal(number)


def _update_handlers() -> None:
    """Handle the signals only while a sender may have spectra queued.

    Python runs no handler for a signal that comes just as the main thread begins to wait for a lock. An idle process of
    a pool waits for one, so with a handler it could outlive `terminate`, and its parent would wait for ever.
    """
    is_needed = any(list(_senders.values()))
    old, new = (signal.SIG_DFL, _at_signal) if is_needed else (_at_signal, signal.SIG_DFL)
    with suppress(ValueError):  # Only the main thread may set handlers.
        for number in _SIGNALS:
            if signal.getsignal(number) is old:
                signal.signal(number, new)


class _FailingExit:
    """This object sets the exit status as it is destroyed. Modules are gone by then, so it holds what it needs."""

    def __init__(self) -> None:
        self._streams = (sys.stdout, sys.stderr)
        self._exit = os._exit
        self._status = FAILURE_STATUS

    def __del__(self) -> None:
        try:
            for stream in self._streams:
                if stream and not stream.closed:
                    stream.flush()
        finally:
            self._exit(self._status)


def _fail_after_cleanup() -> None:
    """Make the process exit with a failure, after everything else has been cleaned up.

    An exit handler can set the status only by `os._exit`, which would skip the other handlers and lose unclosed files.
    So that call is left to an attribute of `sys`, the last module that the interpreter takes apart.
    """
    if "_ossmf_failure" not in vars(sys):
        vars(sys)["_ossmf_failure"] = _FailingExit()


def _after_fork() -> None:
    global _process_after_fork, _has_hook_run
    _process_after_fork = multiprocessing.current_process()
    _has_hook_run = False
    _senders.clear()
    _update_handlers()


atexit.register(_at_exit)
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_after_fork)
