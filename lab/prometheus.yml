global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: mscmld
    static_configs:
      - targets: ['172.28.50.11:8080', '172.28.50.12:8080']
