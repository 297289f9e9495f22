"""Prometheus accepts the configuration and the rules, and the dashboard's queries find real metrics."""

import json
import re
import runpy
import subprocess
import urllib.parse
from contextlib import contextmanager, suppress

import pytest
from deployment_files import DEPLOY, GRAFANA, PROMETHEUS, ROOT, load, run, tool
from processes import fetch, free_port, until

DASHBOARD = GRAFANA / "dashboards/ossmf.json"
ALERTS = [rule for group in load(PROMETHEUS / "alerts.yml")["groups"] for rule in group["rules"]]


def test_promtool_accepts_the_configuration():
    assert "2 rule files found" in run("promtool", "check", "config", "--lint-fatal", PROMETHEUS / "prometheus.yml")


def test_the_rules_pass_their_unit_tests():
    assert "SUCCESS" in run("promtool", "test", "rules", PROMETHEUS / "rules.test.yml")


def test_each_alert_is_tested_documented_and_says_what_to_do():
    cases, manual = (PROMETHEUS / "rules.test.yml").read_text(), (ROOT / "docs/monitoring.md").read_text()
    for rule in ALERTS:
        assert f'alertname="{rule["alert"]}"' in cases
        assert f"| `{rule['alert']}` | {rule['labels']['severity']} |" in manual
        assert rule["annotations"]["action"]


def test_compose_scrapes_in_the_same_way():
    local, composed = load(PROMETHEUS / "prometheus.yml"), load(DEPLOY / "compose/prometheus.yml")
    local["rule_files"] = [f"rules/{name}" for name in local["rule_files"]]
    assert json.dumps(composed) == json.dumps(local).replace("127.0.0.1", "broker")


# File provisioning in Grafana 12 reads the first schema, so the warning does not apply.
@pytest.mark.filterwarnings("ignore:Prefer using dashboardv2")
def test_the_dashboard_is_what_its_script_builds():
    assert runpy.run_path(str(GRAFANA / "build.py"))["build"]() == DASHBOARD.read_text()


@contextmanager
def prometheus(lab, folder):
    """Run the real server on the shipped files, with the broker's port changed. Yield a function that queries it."""
    for path in PROMETHEUS.glob("*.yml"):
        (folder / path.name).write_text(path.read_text().replace(":5571", f":{lab.port + 1}"))
    address = f"127.0.0.1:{free_port()}"
    flags = "--config.file=prometheus.yml", f"--web.listen-address={address}", "--storage.tsdb.path=series"

    def query(expression):
        answer = json.loads(fetch(f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"))
        return [found["metric"] for found in answer["data"]["result"] if found["value"][1] != "NaN"]

    def ready():
        with suppress(OSError):
            return fetch(f"http://{address}/-/ready")

    with subprocess.Popen([tool("prometheus"), *flags], cwd=folder) as server:
        try:
            until(ready)
            yield query
        finally:
            server.kill()


@pytest.mark.slow
def test_prometheus_finds_the_worker_fills_the_dashboard_and_alerts_when_it_stops(new_lab, tmp_path):
    lab = new_lab()
    panels = json.loads(DASHBOARD.read_text())["panels"]
    queries = [target["expr"].replace("$stream", ".*") for panel in panels for target in panel["targets"]]
    of_alerts = queries.pop()
    with prometheus(lab, tmp_path) as query:
        worker = lab.start_worker()
        until(lambda: query('up{job="ossmf-worker"} == 1'))
        scan = "--instruments", 1, "--bands", 60, "--spectra", 60_000, "--dark", 0.02
        lab.start("simulate", "--broker", lab.address, *scan)
        for expression in queries:
            until(lambda expression=expression: query(expression))

        # The unit tests make up their series, so only this shows a rule that reads a metric which is not there.
        rules = (PROMETHEUS / "recording.yml").read_text() + " ".join(rule["expr"] for rule in ALERTS)
        for selector in set(re.findall(r"(?<![:\w])ossmf_\w+(?:\{.*?\})?", rules)):
            until(lambda selector=selector: query(selector))
        for flag in re.findall(r'flag="\w+"', rules):
            assert query(f"ossmf_flag{{{flag}}}"), flag

        no_worker = 'ALERTS{alertname="OssmfNoWorker"}'
        until(lambda: not query(no_worker))
        worker.terminate()
        until(lambda: "OssmfNoWorker" in [labels["alertname"] for labels in query(of_alerts)])
        assert not query('up{job="ossmf-worker"} == 1')
