"""Define and collect the broker's Prometheus metrics.

The metrics of a stream come from the broker and not from a worker, so that the stream has one series whichever worker
holds its run.
"""

import json
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from prometheus_client import Counter, Histogram, Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from ossmf.runtime.http_server import Response
from ossmf.runtime.metrics_server import SECONDS_BUCKETS, MetricsServer
from ossmf.wire.messages import RunStatus, StatusReport
from ossmf.wire.update import FLAGS

from .state import RoundOutput


class _StreamMetric(NamedTuple):
    """A stream's metric is read from the status of its latest run."""

    family: Callable[..., Any]
    name: str
    description: str
    # These labels come after "stream". If there is one, `read` returns a mapping from its values to numbers.
    labels: list[str]
    read: Callable[[RunStatus], Any]


_STREAM_METRICS = [
    _StreamMetric(
        GaugeMetricFamily, "ossmf_relevant_set_size", "Spectra in the relevant set.", [], lambda run: run.n_relevant
    ),
    _StreamMetric(GaugeMetricFamily, "ossmf_components", "Components found.", [], lambda run: run.n_components),
    _StreamMetric(
        GaugeMetricFamily,
        "ossmf_explained_variance_ratio",
        "Share of the variance explained.",
        [],
        lambda run: run.explained,
    ),
    _StreamMetric(
        GaugeMetricFamily,
        "ossmf_flag",
        "1 while the flag is raised.",
        ["flag"],
        lambda run: {flag: flag in run.flags for flag in FLAGS},
    ),
    _StreamMetric(
        GaugeMetricFamily,
        "ossmf_assumption",
        "1 while the assumption is in use.",
        ["assumption"],
        lambda run: run.assumptions,
    ),
    _StreamMetric(
        GaugeMetricFamily,
        "ossmf_uncertainty_degrees",
        "How far the least certain component may be off; NaN if unknown.",
        [],
        lambda run: max((degrees for degrees in run.uncertainty if degrees is not None), default=math.nan),
    ),
    _StreamMetric(
        CounterMetricFamily, "ossmf_empty_spectra", "Spectra with nothing in them.", [], lambda run: run.n_empty
    ),
    _StreamMetric(CounterMetricFamily, "ossmf_logged_spectra", "Spectra logged.", [], lambda run: run.n_logged),
    _StreamMetric(
        CounterMetricFamily,
        "ossmf_spectra",
        "Spectra that the model has seen.",
        ["outcome"],
        lambda run: {"accepted": run.n_seen - run.n_rejected, "rejected": run.n_rejected},
    ),
    _StreamMetric(
        CounterMetricFamily, "ossmf_rejected_spectra", "Spectra left out.", ["reason"], lambda run: run.rejected
    ),
    _StreamMetric(
        CounterMetricFamily,
        "ossmf_repaired_spectra",
        "Spectra used after a repair.",
        ["reason"],
        lambda run: run.repaired,
    ),
]


class BrokerMetrics(Collector):
    """The collector counts what each round did, and turns the broker's latest status into metrics."""

    def __init__(self) -> None:
        self.monitor = MetricsServer()
        registry = self.monitor.registry
        # The loop replaces this as a whole, so the HTTP thread never sees a status that is half updated.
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

    def count_round(self, output: RoundOutput) -> None:
        for outcome, count in output.batches.items():
            self._batches.labels(outcome).inc(count)
        for code, count in output.refusals.items():
            self._refusals.labels(code).inc(count)
        for seconds in output.latencies:
            self._latency.observe(seconds)

    def worker_targets(self, _: dict[str, str]) -> Response:
        """Return the workers' metrics endpoints, for Prometheus's HTTP service discovery."""
        targets = [
            {"targets": [urlsplit(worker.metrics_url).netloc]} for worker in self.status.workers if worker.metrics_url
        ]
        return Response(json.dumps(targets), "application/json")

    def collect(self) -> Iterator[Metric]:
        status = self.status
        latest = {run.stream: run for run in status.streams}
        for family, name, description, labels, read in _STREAM_METRICS:
            metric = family(name, description, labels=["stream", *labels])
            for stream, run in latest.items():
                reading = read(run)
                by_label = reading if labels else {None: reading}
                for label, value in by_label.items():
                    metric.add_metric([stream, label] if label else [stream], value)
            yield metric
        lag = GaugeMetricFamily("ossmf_lag_spectra", "Spectra logged but in no update yet.", labels=["stream"])
        for stream in latest:
            lag.add_metric([stream], sum(run.lag for run in status.streams if run.stream == stream))
        yield lag
        yield GaugeMetricFamily(
            "ossmf_workers", "Workers that are ready.", sum(worker.ready for worker in status.workers)
        )
        yield GaugeMetricFamily("ossmf_log_bytes", "Spectra in the log.", status.log_bytes)
        yield GaugeMetricFamily("ossmf_log_disk_bytes", "Disk space that the whole log takes.", status.log_disk_bytes)
        yield GaugeMetricFamily(
            "ossmf_log_unprocessed_bytes", "Spectra in the log that no update counts.", status.unprocessed_bytes
        )
        yield GaugeMetricFamily(
            "ossmf_log_limit_bytes", "Disk space that the log may take.", status.max_log_bytes or float("inf")
        )
        yield GaugeMetricFamily("ossmf_log_disk_free_bytes", "Free space on the log's disk.", status.disk_free_bytes)
        yield GaugeMetricFamily(
            "ossmf_log_full", "1 while spectra are turned away for lack of space.", status.full is not None
        )
