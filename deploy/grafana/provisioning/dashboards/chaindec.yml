apiVersion: 1
providers:
  - name: chaindec
    type: file
    options: { path: /etc/grafana/dashboards }
