global:
  scrape_interval: 15s
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: collector
    honor_labels: true # the collector labels the gateway's metrics with the job "sentinel"
    static_configs: [{ targets: ["collector:8889"] }]
