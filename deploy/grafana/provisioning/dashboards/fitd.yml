apiVersion: 1
providers:
  - name: fitd
    type: file
    options:
      path: /etc/grafana/dashboards
