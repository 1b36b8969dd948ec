global:
  scrape_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: rowgate
    static_configs:
      - targets: ["rowgate:9090"]
