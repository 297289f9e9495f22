"""Writes dashboards/ossmf.json. Run it after a change here: python monitoring/grafana/build.py"""

from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model

TARGET = Path(__file__).parent / "dashboards" / "ossmf.json"
SOURCE = model.DataSourceRef(type_val="prometheus", uid="${source}")
CHOSEN, BY_STREAM = '{stream=~"$stream"}', "{{stream}}"
PERCENTILES = 50, 95, 99


def percentiles(histogram: str) -> dict[str, str]:
    buckets = f"sum by (le) (rate({histogram}_bucket[5m]))"
    return {f"p{p}": f"histogram_quantile({p / 100}, {buckets})" for p in PERCENTILES}


# The title, the unit, and each query by its legend.
PANELS: list[tuple[str, str, dict[str, str]]] = [
    ("Relevant-set size", "none", {BY_STREAM: f"ossmf_relevant_set_size{CHOSEN}"}),
    (
        "Latency from arrival to update",
        "s",
        {f"p{p} {{{{instance}}}}": f"instance:ossmf_ingest_to_update_seconds:p{p}_1m" for p in PERCENTILES},
    ),
    ("Time of a solve", "s", percentiles("ossmf_solve_seconds")),
    ("Time to check a slice of spectra", "s", percentiles("ossmf_check_seconds")),
    ("Spectra a second", "short", {BY_STREAM: f"stream:ossmf_logged_spectra:rate1m{CHOSEN}"}),
    ("Lag in spectra", "short", {BY_STREAM: f"ossmf_lag_spectra{CHOSEN}"}),
    ("Spectra rejected", "percentunit", {BY_STREAM: f"stream:ossmf_spectra_rejected:ratio_rate1m{CHOSEN}"}),
    ("Variance explained", "percentunit", {BY_STREAM: f"ossmf_explained_variance_ratio{CHOSEN}"}),
    ("Uncertainty of the least certain component", "degree", {BY_STREAM: f"ossmf_uncertainty_degrees{CHOSEN}"}),
    ("Assumptions in use", "none", {"{{stream}} {{assumption}}": f"ossmf_assumption{CHOSEN}"}),
    (
        "Workers and their work",
        "none",
        {"workers": "sum(ossmf_workers)", "runs": "sum(ossmf_worker_runs)", "solves": "sum(ossmf_solves_in_flight)"},
    ),
    ("Solves a second", "short", {"{{outcome}}": "sum by (outcome) (rate(ossmf_solves_total[1m]))"}),
    (
        "Log",
        "bytes",
        {
            "in all {{instance}}": "ossmf_log_disk_bytes",
            "spectra {{instance}}": "ossmf_log_bytes",
            "unprocessed {{instance}}": "ossmf_log_unprocessed_bytes",
            "limit {{instance}}": "ossmf_log_limit_bytes",
        },
    ),
    ("Free disk", "bytes", {"{{instance}}": "ossmf_log_disk_free_bytes"}),
    ("Memory, without pools", "bytes", {"{{job}} {{instance}}": 'process_resident_memory_bytes{job=~"ossmf-.*"}'}),
    ("Alerts firing", "none", {"{{alertname}} {{stream}}": 'ALERTS{alertname=~"Ossmf.*", alertstate="firing"}'}),
]


def panel(number: int, title: str, unit: str, queries: dict[str, str]) -> timeseries.Panel:
    made = timeseries.Panel().id(number).title(title).unit(unit).min(0).datasource(SOURCE).span(12).height(8)
    for index, (legend, query) in enumerate(queries.items()):
        made.with_target(prometheus.Dataquery().ref_id(chr(ord("A") + index)).expr(query).legend_format(legend))
    return made.legend(common.VizLegendOptions().show_legend(True))


def build() -> str:
    streams = (
        dashboard.QueryVariable("stream")
        .datasource(SOURCE)
        .query("label_values(ossmf_relevant_set_size, stream)")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .multi(True)
        .include_all(True)
        .all_value(".*")
    )
    board = dashboard.Dashboard("ossmf").uid("ossmf").refresh("5s").time("now-15m", "now")
    board.with_variable(dashboard.DatasourceVariable("source").type("prometheus")).with_variable(streams)
    for number, described in enumerate(PANELS, 1):
        board.with_panel(panel(number, *described))
    return JSONEncoder(sort_keys=True, indent=2).encode(board.build()) + "\n"


if __name__ == "__main__":
    TARGET.write_text(build(), encoding="utf-8", newline="\n")
