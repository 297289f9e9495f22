"""Run jobs on a Dask cluster, as under `--pool tcp://HOST:PORT`."""

import time
from contextlib import suppress
from typing import Any

from ..resource_errors import ProcessKilledError, ResourceShortageError
from .dask_cluster import POLL_SECONDS, DaskCluster
from .futures import JobFunction
from .slot import timeout_error


class DaskSlot:
    """The slot submits one job at a time to a cluster.

    Dask itself reruns a job whose Dask worker dies. A job that hangs is abandoned, and only a restart frees its thread.
    """

    def __init__(self, cluster: DaskCluster) -> None:
        self._cluster = cluster

    def warm_up(self) -> None:
        """Do nothing, since each of the cluster's workers compiles the kernels as it joins."""

    def run(self, job: JobFunction, seconds: float) -> Any:
        from distributed import KilledWorker

        self._cluster.check_usable()
        future = None
        try:
            future = self._cluster.client.submit(job, pure=False)
            return self._wait_for_result(future, seconds)
        except KilledWorker:
            raise ProcessKilledError("its Dask worker died") from None
        except ImportError as error:
            raise ResourceShortageError(f"a Dask worker needs this release of ossmf installed: {error}") from None
        except ResourceShortageError:
            raise
        except Exception as error:
            if future and future.status in ("error", "pending") and future.client.status == "running":
                raise
            raise ResourceShortageError(f"the Dask cluster lost a job: {error!r}") from None
        finally:
            if future:
                future.release()

    def _wait_for_result(self, future: Any, seconds: float) -> Any:
        """Wait for the result, and tell a job that runs for too long from one that never got a thread."""
        deadline = time.monotonic() + seconds
        while (seconds_left := deadline - time.monotonic()) > 0:
            with suppress(TimeoutError):
                return future.result(min(seconds_left, POLL_SECONDS))
            self._cluster.check_usable()
        if future.done():
            return future.result()
        if not future.client.call_stack(keys=[future.key]):
            raise ResourceShortageError(f"the Dask cluster had no free thread for {seconds:g} s")
        raise timeout_error(seconds)

    def close(self) -> None:
        self._cluster.close()
