"""The metrics of a real broker and worker tell what happened, in a form that Prometheus accepts."""

import shutil
import subprocess

import numpy as np
import pytest
from processes import fetch, until
from synthetic_spectra import mixtures

from ossmf import Publisher


def test_metrics_tell_what_happened(lab, stream):
    with Publisher(lab.address, stream) as out:
        out.send(mixtures(1500)[0])
        out.send(np.full((2, 60), np.inf))
        last = out.finish()
    assert lab.metric("ossmf_relevant_set_size", stream=stream) == last.n_relevant
    assert lab.metric("ossmf_spectra_total", stream=stream, outcome="accepted") == 1500
    assert lab.metric("ossmf_spectra_total", stream=stream, outcome="rejected") == 2
    assert lab.metric("ossmf_rejected_spectra_total", stream=stream, reason="not_finite") == 2
    assert lab.metric("ossmf_flag", stream=stream, flag="unexplained_residual") == 0
    assert lab.metric("ossmf_lag_spectra", stream=stream) == 0
    assert lab.metric("ossmf_solves_total", outcome="ok") >= last.n_solves
    for histogram in "check", "solve", "ingest_to_update":
        assert lab.metric(f"ossmf_{histogram}_seconds_sum") > 0
    until(lambda: lab.metric("ossmf_queue_depth_spectra") == 0)


def test_an_unexplained_residual_raises_a_flag_and_a_metric(lab, stream):
    with Publisher(lab.address, stream, n_components=3) as out:
        out.send(mixtures(2000, 4)[0])
        assert "unexplained_residual" in out.finish().flags
    assert lab.metric("ossmf_flag", stream=stream, flag="unexplained_residual") == 1


@pytest.mark.skipif(not shutil.which("promtool"), reason="Prometheus is not installed")
def test_promtool_accepts_every_endpoint(lab):
    urls = lab.status().metrics_urls
    assert len(urls) == 2
    for url in urls:
        assert url.startswith("http://127.0.0.1:")
        checked = subprocess.run(["promtool", "check", "metrics"], input=fetch(url), text=True, capture_output=True)
        assert checked.returncode == 0, checked.stderr
