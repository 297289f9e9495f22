"""The broker's metrics.

Those by stream stand here, not on the worker, so that each stream has one series wherever it is worked on.
"""

from collections.abc import Iterator

from prometheus_client import Counter, Histogram, Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from ossmf.metrics import SECONDS_BUCKETS, new_registry
from ossmf.wire.messages import StatusReport

from .state import Round


class BrokerMetrics(Collector):
    def __init__(self) -> None:
        self.registry = registry = new_registry()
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

    def collect(self) -> Iterator[Metric]:
        status = self.status
        relevant = GaugeMetricFamily("ossmf_relevant_set_size", "Spectra in the relevant set.", labels=["stream"])
        lag = GaugeMetricFamily("ossmf_lag_spectra", "Spectra logged but in no update yet.", labels=["stream"])
        logged = CounterMetricFamily("ossmf_logged_spectra", "Spectra logged in the latest run.", labels=["stream"])
        spectra = CounterMetricFamily(
            "ossmf_spectra", "Spectra that the latest run's model has seen.", labels=["stream", "outcome"]
        )
        for stream, run in {run.stream: run for run in status.streams}.items():
            relevant.add_metric([stream], run.n_relevant)
            lag.add_metric([stream], sum(one.lag for one in status.streams if one.stream == stream))
            logged.add_metric([stream], run.n_logged)
            spectra.add_metric([stream, "accepted"], run.n_seen - run.n_rejected)
            spectra.add_metric([stream, "rejected"], run.n_rejected)
        yield from (relevant, lag, logged, spectra)
        yield GaugeMetricFamily("ossmf_workers", "Workers that are ready.", sum(w.ready for w in status.workers))
