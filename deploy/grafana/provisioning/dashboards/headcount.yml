apiVersion: 1

providers:
  - name: Headcount
    type: file
    options:
      path: /etc/grafana/dashboards
