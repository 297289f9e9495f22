"""The live page. The Prometheus and Grafana files stand beside it."""
