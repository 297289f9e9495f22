"""Declare the worker's Prometheus metrics."""

from prometheus_client import Counter, Gauge, Histogram

from ossmf.runtime.metrics_server import SECONDS_BUCKETS, MetricsServer


class WorkerMetrics:
    """The worker's loop updates these metrics, and `monitor` serves them."""

    def __init__(self) -> None:
        self.monitor = MetricsServer()
        registry = self.monitor.registry
        self.check_seconds = Histogram(
            "ossmf_check_seconds", "Time to check one slice of spectra.", buckets=SECONDS_BUCKETS, registry=registry
        )
        self.solve_seconds = Histogram(
            "ossmf_solve_seconds", "Time of one solve in the pool.", buckets=SECONDS_BUCKETS, registry=registry
        )
        self.checked = Counter("ossmf_checked_spectra", "Spectra checked by this worker.", registry=registry)
        solves = Counter("ossmf_solves", "Solves that have ended.", ["outcome"], registry=registry)
        self.solves_ok = solves.labels("ok")
        self.solves_failed = solves.labels("failed")
        self.queued = Gauge("ossmf_queue_depth_spectra", "Spectra fetched and not yet checked.", registry=registry)
        self.in_flight = Gauge("ossmf_solves_in_flight", "Solves queued or running in the pool.", registry=registry)
        self.runs = Gauge("ossmf_worker_runs", "Runs that this worker holds.", registry=registry)
