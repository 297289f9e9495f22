groups:
  - name: ossmf-services
    rules:
      - alert: OssmfBrokerDown
        expr: up{job="ossmf-broker"} == 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: The broker at {{ $labels.instance }} does not answer.
          action: Read its log and start it again. Publishers keep their spectra until their buffers fill.

      - alert: OssmfNoWorker
        expr: ossmf_workers == 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: The broker at {{ $labels.instance }} has no worker.
          action: Start one with `ossmf worker`. Spectra wait in the log meanwhile.

      - alert: OssmfRunStalled
        expr: ossmf_flag{flag="stalled"} == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: No worker can hold the run of {{ $labels.stream }}.
          action: Read `ossmf status`, which says what is lacking. Spectra wait in the log meanwhile.

      - alert: OssmfLagGrowing
        # Over ten seconds of input, and not falling: a lag held at --backlog-mb counts too.
        expr: |
          ossmf_lag_spectra > 10 * stream:ossmf_logged_spectra:rate1m
            and ossmf_lag_spectra > 100
            and delta(ossmf_lag_spectra[1m]) >= 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} is {{ $value }} spectra behind, and not catching up."
          action: Add a worker if runs share one. Otherwise slow the instrument, or bin its bands.

      - alert: OssmfSolvesSlow
        expr: instance:ossmf_solve_seconds:p95_5m > 3
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Solves on {{ $labels.instance }} take over 3 seconds.
          action: Give the worker free cores, lower K, or use the default solver.

      - alert: OssmfSolvesFailing
        expr: increase(ossmf_solves_total{outcome="failed"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Solves have failed on {{ $labels.instance }}.
          action: Read the worker's log and `ossmf status`. Check its memory, and --solve-timeout.

  - name: ossmf-log
    rules:
      - alert: OssmfLogNearlyFull
        # Processed spectra expire by themselves, so a log at its limit is normal.
        expr: ossmf_log_unprocessed_bytes / ossmf_log_limit_bytes > 0.8
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: Unprocessed spectra fill {{ $value | humanizePercentage }} of the log at {{ $labels.instance }}.
          action: Start or add a worker, or raise --max-log-mb.

      - alert: OssmfDiskNearlyFull
        # The broker stops at 512 MiB. A log that reaches its limit with 1 GiB to spare is safe.
        expr: |
          ossmf_log_disk_free_bytes < 4 * 2^30
            and ossmf_log_disk_free_bytes < ossmf_log_limit_bytes - ossmf_log_bytes + 2^30
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: The log at {{ $labels.instance }} has {{ $value | humanize1024 }}B of disk left.
          action: Free some space, use `ossmf delete`, or lower --max-log-mb.

      - alert: OssmfLogFull
        expr: ossmf_log_full == 1
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: The broker at {{ $labels.instance }} turns spectra away for lack of room.
          action: Do what `ossmf status` says. Publishers keep their spectra until their buffers fill.

  - name: ossmf-spectra
    rules:
      - alert: OssmfManyRejections
        # The empty parts of a map are dark too, so dark spectra count only if there is little else.
        expr: |
          stream:ossmf_spectra_rejected:ratio_rate1m > 0.2
            unless (
              stream:ossmf_spectra_rejected:ratio_rate1m - stream:ossmf_spectra_dark:ratio_rate1m <= 0.2
                and stream:ossmf_spectra_rejected:ratio_rate1m < 0.95
            )
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the spectra of {{ $labels.stream }} are rejected."
          action: Find the reason in ossmf_rejected_spectra_total, then check shutter, focus and exposure.

      - alert: OssmfUnexplainedResidual
        expr: stream:ossmf_flag:while_active{flag="unexplained_residual"}
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The components of {{ $labels.stream }} leave structure out.
          action: Read `ossmf status`. If it suspects another substance, publish with a larger K, or with auto.

      - alert: OssmfUncertain
        # Any run may be uncertain while it is young.
        expr: stream:ossmf_flag:while_active{flag="uncertain"}
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The spectra of {{ $labels.stream }} do not determine its components.
          action: Read `ossmf status`, which says which component, why, and what to measure.

      - alert: OssmfSpectraSetAside
        expr: stream:ossmf_flag:while_active{flag="set_aside"}
        labels: {severity: warning}
        annotations:
          summary: Spectra of {{ $labels.stream }} made a worker fail, and were left out.
          action: Report it as a bug, with the worker's log. The spectra stay in the broker's log.

      - alert: OssmfRelevantSetCapped
        expr: stream:ossmf_flag:while_active{flag="relevant_set_capped"}
        for: 1m
        labels: {severity: info}
        annotations:
          summary: The relevant set of {{ $labels.stream }} is at its cap.
          action: Nothing. It is usual in a long run, and costs no accuracy.
