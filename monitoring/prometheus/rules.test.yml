# promtool test rules monitoring/prometheus/rules.test.yml
# Each case has series that must fire, beside similar ones that must not.
rule_files: [recording.yml, alerts.yml]
evaluation_interval: 10s
group_eval_order: [ossmf-recording, ossmf-services, ossmf-log, ossmf-spectra]

tests:
  - name: an absence fires, and a restart does not
    interval: 10s
    input_series:
      - {series: 'up{job="ossmf-broker", instance="gone"}', values: 1 0 0 1}
      - {series: 'up{job="ossmf-broker", instance="restarted"}', values: 1 1 0 1}
      - {series: 'up{job="ossmf-worker", instance="worker"}', values: 1 0 0 1}
      - {series: 'ossmf_workers{instance="idle"}', values: 1 0 0 1}
      - {series: 'ossmf_workers{instance="restarted"}', values: 1 1 0 1}
    alert_rule_test:
      - eval_time: 20s
        alertname: OssmfNoWorker
        exp_alerts:
          - exp_labels: {instance: idle, severity: critical}
            exp_annotations:
              summary: The broker at idle has no worker.
              action: Start one with `ossmf worker`. Spectra wait in the log meanwhile.
    promql_expr_test:
      - expr: &firing count by (alertname, instance, stream) (ALERTS{alertstate="firing"})
        eval_time: 20s
        exp_samples:
          - {labels: '{alertname="OssmfBrokerDown", instance="gone"}', value: 1}
          - {labels: '{alertname="OssmfNoWorker", instance="idle"}', value: 1}
      - {expr: *firing, eval_time: 30s, exp_samples: []}

  - name: lag fires unless it is small or falling
    interval: 10s
    input_series:
      - {series: 'ossmf_lag_spectra{stream="growing"}', values: 0+900x18}
      - {series: 'ossmf_logged_spectra_total{stream="growing"}', values: 0+1000x18}
      - {series: 'ossmf_lag_spectra{stream="stuck"}', values: 160000x18}
      - {series: 'ossmf_logged_spectra_total{stream="stuck"}', values: 160000x18}
      - {series: 'ossmf_lag_spectra{stream="catching-up"}', values: 90000-2000x18}
      - {series: 'ossmf_logged_spectra_total{stream="catching-up"}', values: 90000+1000x18}
      - {series: 'ossmf_lag_spectra{stream="fast"}', values: 3000+10x18}
      - {series: 'ossmf_logged_spectra_total{stream="fast"}', values: 0+200000x18}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="OssmfLagGrowing", stream="growing"}', value: 1}
          - {labels: '{alertname="OssmfLagGrowing", stream="stuck"}', value: 1}

  - name: slow and failing solves
    interval: 10s
    input_series:
      - {series: 'ossmf_solve_seconds_bucket{instance="slow", le="3"}', values: 0+1x60}
      - {series: 'ossmf_solve_seconds_bucket{instance="slow", le="10"}', values: 0+2x60}
      - {series: 'ossmf_solve_seconds_bucket{instance="slow", le="+Inf"}', values: 0+2x60}
      - {series: 'ossmf_solve_seconds_bucket{instance="quick", le="3"}', values: 0+2x60}
      - {series: 'ossmf_solve_seconds_bucket{instance="quick", le="+Inf"}', values: 0+2x60}
      - {series: 'ossmf_solves_total{instance="failing", outcome="failed"}', values: 0x5 1x55}
      - {series: 'ossmf_solves_total{instance="quick", outcome="failed"}', values: 0x60}
      - {series: 'ossmf_solves_total{instance="quick", outcome="ok"}', values: 0+2x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="OssmfSolvesSlow", instance="slow"}', value: 1}
          - {labels: '{alertname="OssmfSolvesFailing", instance="failing"}', value: 1}
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="OssmfSolvesSlow", instance="slow"}', value: 1}

  - name: a log at its limit is fine while its spectra can expire
    interval: 1m
    input_series:
      - {series: 'ossmf_log_limit_bytes{instance="expiring"}', values: 1e10}
      - {series: 'ossmf_log_bytes{instance="expiring"}', values: 9.9e9}
      - {series: 'ossmf_log_unprocessed_bytes{instance="expiring"}', values: 1e6}
      - {series: 'ossmf_log_disk_free_bytes{instance="expiring"}', values: 3e9}
      - {series: 'ossmf_log_full{instance="expiring"}', values: "0"}
      - {series: 'ossmf_log_limit_bytes{instance="behind"}', values: 1e10}
      - {series: 'ossmf_log_unprocessed_bytes{instance="behind"}', values: 9e9}
      - {series: 'ossmf_log_limit_bytes{instance="small-disk"}', values: 1e10}
      - {series: 'ossmf_log_bytes{instance="small-disk"}', values: 1e9}
      - {series: 'ossmf_log_disk_free_bytes{instance="small-disk"}', values: 3e9}
      - {series: 'ossmf_log_full{instance="full"}', values: "1"}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="OssmfLogNearlyFull", instance="behind"}', value: 1}
          - {labels: '{alertname="OssmfDiskNearlyFull", instance="small-disk"}', value: 1}
          - {labels: '{alertname="OssmfLogFull", instance="full"}', value: 1}

  - name: rejections count by share, across a new run too
    interval: 10s
    input_series:
      - {series: 'ossmf_spectra_total{stream="spiky", outcome="accepted"}', values: 0+70x9 70+70x9}
      - {series: 'ossmf_spectra_total{stream="spiky", outcome="rejected"}', values: 0+30x9 30+30x9}
      - {series: 'ossmf_spectra_total{stream="holes", outcome="accepted"}', values: 0+50x18}
      - {series: 'ossmf_spectra_total{stream="holes", outcome="rejected"}', values: 0+50x18}
      - {series: 'ossmf_rejected_spectra_total{stream="holes", reason="dark"}', values: 0+45x18}
      - {series: 'ossmf_spectra_total{stream="shut", outcome="accepted"}', values: 500x18}
      - {series: 'ossmf_spectra_total{stream="shut", outcome="rejected"}', values: 0+50x18}
      - {series: 'ossmf_rejected_spectra_total{stream="shut", reason="dark"}', values: 0+50x18}
      - {series: 'ossmf_spectra_total{stream="fine", outcome="accepted"}', values: 0+900x18}
      - {series: 'ossmf_spectra_total{stream="fine", outcome="rejected"}', values: 0+100x18}
      - {series: 'ossmf_spectra_total{stream="ended", outcome="accepted"}', values: 10x18}
      - {series: 'ossmf_spectra_total{stream="ended", outcome="rejected"}', values: 90x18}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="OssmfManyRejections", stream="spiky"}', value: 1}
          - {labels: '{alertname="OssmfManyRejections", stream="shut"}', value: 1}

  - name: a stall fires, and a run that another worker takes does not
    interval: 10s
    input_series:
      - {series: 'ossmf_flag{stream="large", flag="stalled"}', values: 1x6}
      - {series: 'ossmf_flag{stream="moved", flag="stalled"}', values: 0 0 0 1 1 0 0}
    promql_expr_test:
      - expr: *firing
        eval_time: 40s
        exp_samples:
          - {labels: '{alertname="OssmfRunStalled", stream="large"}', value: 1}

  - name: flags fire while spectra arrive, and end after the run
    interval: 1m
    input_series:
      - {series: 'ossmf_logged_spectra_total{stream="flagged"}', values: 0+100x3 300x8}
      - {series: 'ossmf_flag{stream="flagged", flag="unexplained_residual"}', values: 1x12}
      - {series: 'ossmf_flag{stream="flagged", flag="set_aside"}', values: 1x12}
      - {series: 'ossmf_flag{stream="flagged", flag="relevant_set_capped"}', values: 1x12}
      - {series: 'ossmf_logged_spectra_total{stream="fine"}', values: 0+100x12}
      - {series: 'ossmf_flag{stream="fine", flag="unexplained_residual"}', values: 0x12}
    promql_expr_test:
      - expr: count by (alertname, stream, severity) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="OssmfUnexplainedResidual", stream="flagged", severity="warning"}', value: 1}
          - {labels: '{alertname="OssmfSpectraSetAside", stream="flagged", severity="warning"}', value: 1}
          - {labels: '{alertname="OssmfRelevantSetCapped", stream="flagged", severity="info"}', value: 1}
      - {expr: *firing, eval_time: 10m, exp_samples: []}

  - name: uncertainty fires if it lasts, and not at the start of a run
    interval: 1m
    input_series:
      - {series: 'ossmf_logged_spectra_total{stream="dilute"}', values: 0+100x4 400x8}
      - {series: 'ossmf_flag{stream="dilute", flag="uncertain"}', values: 1x12}
      - {series: 'ossmf_logged_spectra_total{stream="young"}', values: 0+100x12}
      - {series: 'ossmf_flag{stream="young", flag="uncertain"}', values: 1 1 0x10}
    promql_expr_test:
      - {expr: *firing, eval_time: 2m, exp_samples: []}
      - expr: *firing
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="OssmfUncertain", stream="dilute"}', value: 1}
      - {expr: *firing, eval_time: 11m, exp_samples: []}
