# Scrapes the daemon of compose.yaml. The rules expect the job to be called "regulars".
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: regulars
    static_configs:
      - targets: ["regulars:8080"]
    # A daemon that has tokens wants a read token here:
    # authorization:
    #   credentials_file: /etc/prometheus/regulars-token

  # If you run `regulars deliver`, with --metrics-listen 0.0.0.0:8081:
  # - job_name: regulars-deliver
  #   static_configs:
  #     - targets: ["deliver:8081"]
