global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: fitd
    dns_sd_configs:  # every container of the compose service
      - names: [server]
        type: A
        port: 9464
