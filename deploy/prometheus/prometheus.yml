global:
  # Short, so that the dashboard moves as you watch. The rules also work at one minute.
  scrape_interval: 2s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: stream-bandit
    static_configs:
      - targets: ["worker-1:9464", "worker-2:9464"]
