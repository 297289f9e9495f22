"""Solves on a Dask cluster, which may come and go."""

import logging
import threading
import time
from contextlib import suppress
from typing import Any

from ossmf.errors import InputError, UnavailableError

from ..resource_errors import KilledError, LackError
from .pool import Work, compile_kernels, overdue

CONNECT_SECONDS = 10
LOOK_SECONDS = 0.5


class Cluster:
    """A Dask client closes for good once its scheduler has been away for a while, so this makes new ones."""

    def __init__(self, address: str) -> None:
        self._address, self._closed = address, False
        self._demand: Any = None
        try:
            self.client = self._connect()
        except ImportError as error:
            if error.name == "distributed":
                raise InputError("a Dask pool needs Dask: pip install distributed") from None
            needs = f"the Dask cluster at {address} needs this release of ossmf installed"
            raise UnavailableError(f"{needs}: {error}") from None
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise UnavailableError(f"cannot use a Dask scheduler at {address}: {error}") from None
        self.trouble = self._look()
        threading.Thread(target=self._watch, daemon=True).start()

    def check(self) -> None:
        if trouble := self.trouble:
            raise LackError(trouble)

    def close(self) -> None:
        self._closed = True
        self._hang_up()

    def _connect(self) -> Any:
        from distributed import Client

        for name in "distributed", "distributed.client":  # they give a traceback for each failed call
            logging.getLogger(name).setLevel(logging.CRITICAL)
        client = Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False)
        try:
            client.register_worker_callbacks(compile_kernels)
        except BaseException:
            client.close(2)
            raise
        return client

    def _hang_up(self) -> None:
        client, self.client, self._demand = self.client, None, None
        with suppress(Exception):
            client.close(2)

    def _watch(self) -> None:
        while not self._closed:
            time.sleep(LOOK_SECONDS)
            self.trouble = self._look()

    def _look(self) -> str | None:
        try:
            self.client = self.client or self._connect()
            if self.client.status != "running":
                raise ConnectionError
            if self.client.nthreads(callback_timeout=CONNECT_SECONDS):
                self._demand = None
                return None
            self._demand = self._demand or self.client.submit(int, pure=False)  # an adaptive cluster then grows
            return f"the Dask cluster at {self._address} has no workers"
        except Exception:  # Dask has many ways to say it
            self.trouble = f"the Dask scheduler at {self._address} is away"
            self._hang_up()
            return self.trouble


class DaskLane:
    """Dask reruns a job whose worker dies. One that hangs is abandoned: only a restart frees its thread."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster

    def warm_up(self) -> None:
        """Each of the cluster's workers compiles as it joins."""

    def run(self, work: Work, seconds: float) -> Any:
        from distributed import KilledWorker

        self._cluster.check()
        future = None
        try:
            future = self._cluster.client.submit(work, pure=False)
            return self._result(future, seconds)
        except KilledWorker:
            raise KilledError("its Dask worker died") from None
        except ImportError as error:
            raise LackError(f"a Dask worker needs this release of ossmf installed: {error}") from None
        except LackError:
            raise
        except Exception as error:
            if future and future.status in ("error", "pending") and future.client.status == "running":
                raise
            raise LackError(f"the Dask cluster lost a job: {error!r}") from None
        finally:
            if future:
                future.release()

    def _result(self, future: Any, seconds: float) -> Any:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            with suppress(TimeoutError):
                return future.result(min(left, LOOK_SECONDS))
            self._cluster.check()
        if future.done():
            return future.result()
        if not future.client.call_stack(keys=[future.key]):
            raise LackError(f"the Dask cluster had no free thread for {seconds:g} s")
        raise overdue(seconds)

    def close(self) -> None:
        self._cluster.close()
