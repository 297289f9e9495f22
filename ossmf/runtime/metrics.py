"""A process's Prometheus endpoint, with its health and readiness."""

import socket
import time
from collections.abc import Callable

import prometheus_client as prometheus

from .http_server import Response, Route, Server

SECONDS_BUCKETS = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 3, 10, 60)
STUCK_SECONDS = 30.0


class Monitor:
    """The loop calls `beat` as it goes round, and sets `unready` to the reason while it cannot do its job."""

    def __init__(self) -> None:
        prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=self.registry)
        self.strays = prometheus.Counter(
            "ossmf_stray_connections",
            "Connections that spoke nonsense or had no listed key.",
            ["port"],
            registry=self.registry,
        )
        self.unready: str | None = "starting"
        self._beaten_at = time.monotonic()

    def beat(self) -> None:
        self._beaten_at = time.monotonic()

    def serve(
        self,
        host: str,
        port: int,
        option: str,
        more: dict[str, Route],
        own_host: Callable[[], str] = socket.gethostname,
    ) -> str:
        """Returns the metrics' URL. Port 0 finds a free one; `own_host` names this machine where `host` does not."""
        routes = {"/metrics": self._metrics, "/healthz": self._health, "/readyz": self._readiness}
        routes |= {f"/{path}": route for path, route in more.items()}
        server = Server(host, port, routes, option, self.strays.labels("http").inc)
        return f"http://{own_host() if host == '0.0.0.0' else host}:{server.port}/metrics"

    def _metrics(self, _: dict[str, str]) -> Response:
        return Response(prometheus.generate_latest(self.registry), "text/plain; version=0.0.4; charset=utf-8")

    def _health(self, _: dict[str, str]) -> Response:
        stuck = time.monotonic() - self._beaten_at > STUCK_SECONDS
        return Response("the main loop is stuck\n", status=503) if stuck else Response("ok\n")

    def _readiness(self, query: dict[str, str]) -> Response:
        return Response(f"{self.unready}\n", status=503) if self.unready else self._health(query)
