# `instance` is kept throughout, so that one Prometheus can watch several brokers.
groups:
  - name: ossmf-recording
    rules:
      - record: stream:ossmf_logged_spectra:rate1m
        expr: rate(ossmf_logged_spectra_total[1m])
      - record: stream:ossmf_spectra:rate1m
        expr: sum without (outcome) (rate(ossmf_spectra_total[1m]))
      - record: stream:ossmf_spectra_rejected:ratio_rate1m
        expr: |
          sum without (outcome) (rate(ossmf_spectra_total{outcome="rejected"}[1m]))
            / (stream:ossmf_spectra:rate1m > 0)
      - record: stream:ossmf_spectra_dark:ratio_rate1m
        expr: |
          sum without (reason) (rate(ossmf_rejected_spectra_total{reason="dark"}[1m]))
            / (stream:ossmf_spectra:rate1m > 0)

      # A finished run keeps its flags until the next run begins, so alerts would never end without this.
      - record: stream:ossmf_flag:while_active
        expr: ossmf_flag == 1 and ignoring (flag) rate(ossmf_logged_spectra_total[5m]) > 0

      - record: instance:ossmf_ingest_to_update_seconds:p50_1m
        expr: histogram_quantile(0.5, rate(ossmf_ingest_to_update_seconds_bucket[1m]))
      - record: instance:ossmf_ingest_to_update_seconds:p95_1m
        expr: histogram_quantile(0.95, rate(ossmf_ingest_to_update_seconds_bucket[1m]))
      - record: instance:ossmf_ingest_to_update_seconds:p99_1m
        expr: histogram_quantile(0.99, rate(ossmf_ingest_to_update_seconds_bucket[1m]))

      # Solves grow rare as a run settles, so they get a longer window.
      - record: instance:ossmf_solve_seconds:p95_5m
        expr: histogram_quantile(0.95, rate(ossmf_solve_seconds_bucket[5m]))
