# Scrapes one `rtm10 dashboard`, which covers every station on its broker.
global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: rtm10
    static_configs:
      - targets: ["127.0.0.1:8010"]
