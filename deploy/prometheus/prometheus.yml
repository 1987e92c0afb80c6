global:
  scrape_interval: 2s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: chaindec
    # With CHAINDEC_TOKEN set, add:  authorization: { credentials_file: /path/to/token }
    static_configs:
      - targets: ["controller:8000"]
