# As monitoring/prometheus/prometheus.yml, with the broker under its name in Compose.
global:
  # Scans last minutes, and there are few series.
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files:
  - rules/recording.yml
  - rules/alerts.yml

scrape_configs:
  - job_name: ossmf-broker
    static_configs:
      - targets: ["broker:5571"]

  - job_name: ossmf-worker
    http_sd_configs:
      - url: http://broker:5571/targets
        refresh_interval: 2s
