# For a broker on this machine, on its default port. See docs/monitoring.md.
global:
  # Scans last minutes, and there are few series.
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files:
  - recording.yml
  - alerts.yml

scrape_configs:
  - job_name: ossmf-broker
    static_configs:
      - targets: ["127.0.0.1:5571"]

  - job_name: ossmf-worker
    http_sd_configs:
      - url: http://127.0.0.1:5571/targets
        refresh_interval: 2s
