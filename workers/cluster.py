"""Solves on a Dask cluster."""

from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from ossmf.errors import InputError, UnavailableError

from .pool import Lane, Work, compile_kernels, lost

CONNECT_SECONDS = 10


class DaskLane:
    """Dask reruns a job whose worker dies. One that hangs is abandoned: only a restart frees its thread."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def warm_up(self) -> None:
        """The cluster may have no worker yet, and each compiles as it joins."""

    def run(self, work: Work, seconds: float) -> Any:
        from distributed import KilledWorker

        future = self._client.submit(work, pure=False)
        try:
            return future.result(seconds)
        except TimeoutError:
            raise lost(seconds) from None
        except (KilledWorker, CancelledError):
            raise lost(None) from None
        finally:
            future.release()

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(2)


def dask_lanes(address: str, count: int) -> list[Lane]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a Dask pool needs Dask: pip install distributed") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        client.register_worker_callbacks(compile_kernels)
    except ModuleNotFoundError as error:
        raise UnavailableError(
            f"the Dask cluster at {address} needs this release of ossmf installed: {error}"
        ) from None
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UnavailableError(f"cannot use a Dask scheduler at {address}: {error}") from None
    return [DaskLane(client) for _ in range(count)]
