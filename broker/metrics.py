"""The broker's metrics.

Those by stream stand here, not on the worker, so that each stream has one series wherever it is worked on.
"""

import json
import math
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import urlsplit

from prometheus_client import Counter, Histogram, Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from ossmf.runtime.http_server import Response
from ossmf.runtime.metrics import SECONDS_BUCKETS, Monitor
from ossmf.wire.messages import RunStatus, StatusReport
from ossmf.wire.update import FLAGS

from .state import Round

_Gauge, _Counter = GaugeMetricFamily, CounterMetricFamily
# Of each stream's latest run: the family, name, meaning, any further label, and the value or values by label.
_BY_STREAM: list[tuple[Callable[..., Any], str, str, list[str], Callable[[RunStatus], Any]]] = [
    (_Gauge, "ossmf_relevant_set_size", "Spectra in the relevant set.", [], lambda run: run.n_relevant),
    (_Gauge, "ossmf_components", "Components found.", [], lambda run: run.n_components),
    (_Gauge, "ossmf_explained_variance_ratio", "Share of the variance explained.", [], lambda run: run.explained),
    (_Gauge, "ossmf_flag", "1 while the flag is raised.", ["flag"], lambda run: {f: f in run.flags for f in FLAGS}),
    (_Gauge, "ossmf_assumption", "1 while it is in use.", ["assumption"], lambda run: run.assumptions),
    (
        _Gauge,
        "ossmf_uncertainty_degrees",
        "How far the least certain component may be off; NaN if unknown.",
        [],
        lambda run: max((degrees for degrees in run.uncertainty if degrees is not None), default=math.nan),
    ),
    (_Counter, "ossmf_empty_spectra", "Spectra with nothing in them.", [], lambda run: run.n_empty),
    (_Counter, "ossmf_logged_spectra", "Spectra logged.", [], lambda run: run.n_logged),
    (
        _Counter,
        "ossmf_spectra",
        "Spectra that the model has seen.",
        ["outcome"],
        lambda run: {"accepted": run.n_seen - run.n_rejected, "rejected": run.n_rejected},
    ),
    (_Counter, "ossmf_rejected_spectra", "Spectra left out.", ["reason"], lambda run: run.rejected),
    (_Counter, "ossmf_repaired_spectra", "Spectra used after a repair.", ["reason"], lambda run: run.repaired),
]


class BrokerMetrics(Collector):
    def __init__(self) -> None:
        self.monitor = Monitor()
        registry = self.monitor.registry
        # The loop replaces this as a whole, so the endpoint's thread never sees half a state.
        self.status = StatusReport(streams=[], workers=[], metrics_urls=[])
        self._batches = Counter("ossmf_batches", "Batches received.", ["outcome"], registry=registry)
        self._refusals = Counter("ossmf_refused_messages", "Messages refused.", ["code"], registry=registry)
        self._latency = Histogram(
            "ossmf_ingest_to_update_seconds",
            "From a batch's arrival to the first update that counts it.",
            buckets=SECONDS_BUCKETS,
            registry=registry,
        )
        registry.register(self)

    def count(self, done: Round) -> None:
        for outcome, count in done.batches.items():
            self._batches.labels(outcome).inc(count)
        for code, count in done.refusals.items():
            self._refusals.labels(code).inc(count)
        for seconds in done.latencies:
            self._latency.observe(seconds)

    def targets(self, _: dict[str, str]) -> Response:
        """The workers' endpoints, for Prometheus's HTTP service discovery."""
        found = [{"targets": [urlsplit(w.metrics_url).netloc]} for w in self.status.workers if w.metrics_url]
        return Response(json.dumps(found), "application/json")

    def collect(self) -> Iterator[Metric]:
        status = self.status
        latest = {run.stream: run for run in status.streams}
        for family, name, meaning, labels, values in _BY_STREAM:
            metric = family(name, meaning, labels=["stream", *labels])
            for stream, run in latest.items():
                found = values(run)
                for label, value in found.items() if labels else [(None, found)]:
                    metric.add_metric([stream, label] if label else [stream], value)
            yield metric
        lag = GaugeMetricFamily("ossmf_lag_spectra", "Spectra logged but in no update yet.", labels=["stream"])
        for stream in latest:
            lag.add_metric([stream], sum(run.lag for run in status.streams if run.stream == stream))
        yield lag
        yield GaugeMetricFamily("ossmf_workers", "Workers that are ready.", sum(w.ready for w in status.workers))
        yield _Gauge("ossmf_log_bytes", "Spectra in the log.", status.log_bytes)
        yield _Gauge("ossmf_log_disk_bytes", "All that the log takes on its disk.", status.log_disk_bytes)
        yield _Gauge(
            "ossmf_log_unprocessed_bytes", "Spectra in the log that no update counts.", status.unprocessed_bytes
        )
        yield _Gauge("ossmf_log_limit_bytes", "The most that it may take.", status.max_log_bytes or float("inf"))
        yield _Gauge("ossmf_log_disk_free_bytes", "Room on the log's disk.", status.disk_free_bytes)
        yield _Gauge("ossmf_log_full", "1 while spectra are turned away for lack of room.", status.full is not None)
