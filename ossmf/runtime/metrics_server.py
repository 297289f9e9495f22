"""Serve a process's Prometheus metrics, its health and its readiness over HTTP."""

import socket
import time
from collections.abc import Callable

import prometheus_client as prometheus

from .http_server import HttpServer, Response, Route

SECONDS_BUCKETS = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 3, 10, 60)
# A process is unhealthy once its main loop has not gone round for this long.
STUCK_SECONDS = 30.0


class MetricsServer:
    """The monitor holds a service's registry of metrics, and answers /metrics, /healthz and /readyz.

    The service's main loop calls `note_progress` each time that it goes round, and sets `unready_reason` for as long as
    it cannot do its job.
    """

    def __init__(self) -> None:
        prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=self.registry)
        self.stray_connections = prometheus.Counter(
            "ossmf_stray_connections",
            "Connections that did not follow the protocol or had no listed key.",
            ["port"],
            registry=self.registry,
        )
        self.unready_reason: str | None = "starting"
        self._progressed_at = time.monotonic()

    def note_progress(self) -> None:
        self._progressed_at = time.monotonic()

    def serve(
        self,
        host: str,
        port: int,
        option: str,
        extra_routes: dict[str, Route],
        own_host: Callable[[], str] = socket.gethostname,
    ) -> str:
        """Start serving in the background, and return the URL of the metrics.

        Port 0 finds a free port, and `option` is the command-line option that changes the port. `own_host` gives this
        machine's name for the URL if `host` stands for every interface.
        """
        routes = {"/metrics": self._metrics, "/healthz": self._health, "/readyz": self._readiness}
        routes |= {f"/{path}": route for path, route in extra_routes.items()}
        server = HttpServer(host, port, routes, option=option, on_stray=self.stray_connections.labels("http").inc)
        return f"http://{own_host() if host == '0.0.0.0' else host}:{server.port}/metrics"

    def _metrics(self, _: dict[str, str]) -> Response:
        return Response(prometheus.generate_latest(self.registry), "text/plain; version=0.0.4; charset=utf-8")

    def _health(self, _: dict[str, str]) -> Response:
        is_stuck = time.monotonic() - self._progressed_at > STUCK_SECONDS
        return Response("the main loop is stuck\n", status=503) if is_stuck else Response("ok\n")

    def _readiness(self, query: dict[str, str]) -> Response:
        return Response(f"{self.unready_reason}\n", status=503) if self.unready_reason else self._health(query)
