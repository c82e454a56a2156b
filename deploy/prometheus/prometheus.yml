global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml
  - sites.yml

scrape_configs:
  # The rules look for this job's name, and add up sources by their site.
  - job_name: headcount
    static_configs:
      - targets: ["source:9741"]
        labels:
          site: compose
