apiVersion: 1
providers:
  - name: ossmf
    type: file
    options:
      path: /etc/grafana/dashboards
