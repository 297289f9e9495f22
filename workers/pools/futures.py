"""Call a function in this thread or in a new one, and give its result or its error as a `Future`."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

JobFunction = Callable[[], Any]


def run_into(future: Future[Any], job: JobFunction) -> None:
    """Call `job`, and complete the future with its result or its error."""
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)


def run_in_this_thread(job: JobFunction) -> Future[Any]:
    future: Future[Any] = Future()
    run_into(future, job)
    return future


def run_in_background(job: JobFunction) -> Future[Any]:
    """Call `job` in a new thread, which never keeps the process from ending."""
    future: Future[Any] = Future()
    threading.Thread(target=run_into, args=(future, job), daemon=True).start()
    return future
