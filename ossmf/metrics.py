"""A process's Prometheus endpoint."""

from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics, start_http_server

from .errors import UnavailableError

SECONDS_BUCKETS = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 3, 10, 60)


def new_registry() -> CollectorRegistry:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    return registry


def serve_metrics(registry: CollectorRegistry, port: int, option: str) -> str:
    """Serve on loopback until the process ends, and return the URL. Port 0 finds a free one."""
    try:
        server, _ = start_http_server(port, "127.0.0.1", registry)
    except OSError as error:
        raise UnavailableError(
            f"cannot serve metrics on port {port}: {error.strerror}. Move it with {option}"
        ) from None
    return f"http://127.0.0.1:{server.server_port}/metrics"
