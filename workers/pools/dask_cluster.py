"""Keep a connection to a Dask cluster, which may come and go."""

import logging
import threading
import time
from contextlib import suppress
from typing import Any

from ossmf.errors import InputError, UnavailableError

from ..resource_errors import ResourceShortageError
from .compile_kernels import compile_kernels

CONNECT_SECONDS = 10
POLL_SECONDS = 0.5


class DaskCluster:
    """All of a worker's Dask slots share this connection to a cluster, which a thread watches.

    A Dask client closes for good once its scheduler has been away for a while, so this makes new ones. While the
    cluster cannot run jobs, `trouble` says why.
    """

    def __init__(self, address: str) -> None:
        self._address = address
        self._is_closed = False
        # This trivial task waits while the cluster has no workers, so that an adaptive cluster grows.
        self._placeholder_task: Any = None
        try:
            self.client = self._connect()
        except ImportError as error:
            if error.name == "distributed":
                raise InputError("a Dask pool needs Dask: pip install distributed") from None
            requirement = f"the Dask cluster at {address} needs this release of ossmf installed"
            raise UnavailableError(f"{requirement}: {error}") from None
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise UnavailableError(f"cannot use a Dask scheduler at {address}: {error}") from None
        self.trouble = self._find_trouble()
        threading.Thread(target=self._watch, daemon=True).start()

    def check_usable(self) -> None:
        if trouble := self.trouble:
            raise ResourceShortageError(trouble)

    def close(self) -> None:
        self._is_closed = True
        self._disconnect()

    def _connect(self) -> Any:
        from distributed import Client

        for name in "distributed", "distributed.client":  # These log a traceback for each failed call.
            logging.getLogger(name).setLevel(logging.CRITICAL)
        client = Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False)
        try:
            client.register_worker_callbacks(compile_kernels)
        except BaseException:
            client.close(2)
            raise
        return client

    def _disconnect(self) -> None:
        client, self.client = self.client, None
        self._placeholder_task = None
        with suppress(Exception):
            client.close(2)

    def _watch(self) -> None:
        while not self._is_closed:
            time.sleep(POLL_SECONDS)
            self.trouble = self._find_trouble()

    def _find_trouble(self) -> str | None:
        """Connect if need be, and return why the cluster cannot run jobs, or None if it can."""
        try:
            self.client = self.client or self._connect()
            if self.client.status != "running":
                raise ConnectionError
            if self.client.nthreads(callback_timeout=CONNECT_SECONDS):
                self._placeholder_task = None
                return None
            self._placeholder_task = self._placeholder_task or self.client.submit(int, pure=False)
            return f"the Dask cluster at {self._address} has no workers"
        except Exception:  # Dask reports an absent scheduler with many kinds of error.
            self.trouble = f"the Dask scheduler at {self._address} is away"
            self._disconnect()
            return self.trouble
