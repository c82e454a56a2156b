# promtool test rules deploy/prometheus/rules.test.yml
rule_files: [alerts.yml, sites.yml]
evaluation_interval: 1m

tests:
  - name: a source that stays down alerts, and one missed scrape does not
    interval: 1m
    input_series:
      - { series: 'up{job="headcount", instance="a"}', values: 1 1 0 0 0 }
      - { series: 'up{job="headcount", instance="b"}', values: 1 1 1 0 1 }
      - { series: 'up{job="node", instance="c"}', values: 0x4 }
    alert_rule_test:
      - { eval_time: 2m, alertname: HeadcountSourceDown }
      - eval_time: 3m
        alertname: HeadcountSourceDown
        exp_alerts:
          - exp_labels: { severity: critical, job: headcount, instance: a }
            exp_annotations:
              summary: Prometheus cannot scrape a.
              advice: &down Check that the source runs, and that Prometheus can reach its --listen address.

  - name: a source that vanishes from discovery alerts
    interval: 1m
    input_series:
      - { series: 'up{job="headcount", instance="a"}', values: 1 1 stale }
    alert_rule_test:
      - { eval_time: 1m, alertname: HeadcountSourceDown }
      - eval_time: 3m
        alertname: HeadcountSourceDown
        exp_alerts:
          - exp_labels: { severity: critical, job: headcount }
            exp_annotations: { summary: Prometheus cannot scrape any source., advice: *down }

  - name: rounds that stop or never start alert, and slow rounds do not
    interval: 1m
    input_series:
      - { series: 'headcount_interval_seconds{instance="a", group="fresh"}', values: 1x10 }
      - { series: 'headcount_interval_seconds{instance="a", group="stuck"}', values: 1x10 }
      - { series: 'headcount_interval_seconds{instance="a", group="never"}', values: 1x10 }
      - { series: 'headcount_interval_seconds{instance="a", group="slow"}', values: 600x10 }
      - series: headcount_last_round_timestamp_seconds{instance="a", group="fresh"}
        values: 0+60x10
      - series: headcount_last_round_timestamp_seconds{instance="a", group="stuck"}
        values: 0 60 120x8
      - series: headcount_last_round_timestamp_seconds{instance="a", group="slow"}
        values: 0x10
    alert_rule_test:
      - { eval_time: 1m, alertname: HeadcountEstimateStale }
      - eval_time: 9m
        alertname: HeadcountEstimateStale
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, group: stuck }
            exp_annotations:
              summary: No round of stuck has ended lately on a.
              advice: &stale Polls are not leaving. Read the source's log, and check its --interface and clock.
          - exp_labels: { severity: warning, instance: a, group: never }
            exp_annotations: { summary: No round of never has ended lately on a., advice: *stale }

  - name: a sharp fall alerts for a while, and a slow, tiny or unsure one does not
    interval: 1m
    input_series:
      - { series: 'headcount_members_low{group="sharp"}', values: 1000x4 480x15 }
      - { series: 'headcount_members_high{group="sharp"}', values: 1040x4 500x15 }
      - { series: 'headcount_members_low{group="slow"}', values: 1000-20x20 }
      - { series: 'headcount_members_high{group="slow"}', values: 1040-20x20 }
      - { series: 'headcount_members_low{group="tiny"}', values: 3x4 1x15 }
      - { series: 'headcount_members_high{group="tiny"}', values: 3x4 1x15 }
      - { series: 'headcount_members_low{group="unsure"}', values: 1000x4 100x15 }
      - { series: 'headcount_members_high{group="unsure"}', values: 1040x4 2000x15 }
    alert_rule_test:
      - { eval_time: 5m, alertname: HeadcountAudienceFell }
      - eval_time: 6m
        alertname: HeadcountAudienceFell
        exp_alerts:
          - exp_labels: { severity: warning, group: sharp }
            exp_annotations:
              summary: sharp lost 50% of its members in 10 minutes.
              advice: Unless a programme ended, see which label fell and run `headcount check` there.
      - { eval_time: 20m, alertname: HeadcountAudienceFell }

  - name: lasting loss alerts, and a burst or slight loss does not
    interval: 1m
    input_series:
      - { series: 'headcount_delivery_ratio{group="lasting"}', values: 1 0.8x6 }
      - { series: 'headcount_delivery_ratio{group="burst"}', values: 1x4 0.2 0.5 1 }
      - { series: 'headcount_delivery_ratio{group="slight"}', values: 0.95x7 }
    alert_rule_test:
      - eval_time: 6m
        alertname: HeadcountDeliveryPoor
        exp_alerts:
          - exp_labels: { severity: warning, group: lasting }
            exp_annotations:
              summary: Only 80% of the ACKs due for lasting arrive.
              advice: The stream may lose packets too. Look at the source's drops, then at the network.

  - name: a lasting excess alerts, and the regulator's margin, a restart or a pinned p does not
    interval: 1m
    input_series:
      - { series: 'headcount_acks_total{group="over"}', values: 0+9000x15 }
      - { series: 'headcount_acks_total{group="margin"}', values: 0+6600x15 }
      - { series: 'headcount_acks_total{group="restart"}', values: 0+6000x7 0+6000x7 }
      - { series: 'headcount_acks_total{group="pinned"}', values: 0+90000x15 }
      - { series: 'headcount_budget_acks_per_second{group="over"}', values: 100x15 }
      - { series: 'headcount_budget_acks_per_second{group="margin"}', values: 100x15 }
      - { series: 'headcount_budget_acks_per_second{group="restart"}', values: 100x15 }
    alert_rule_test:
      - eval_time: 15m
        alertname: HeadcountBudgetExceeded
        exp_alerts:
          - exp_labels: { severity: warning, group: over }
            exp_annotations:
              summary: ACKs for over are at 150% of the budget.
              advice: Look for receivers that restart in a loop, and use --key-file to shut out forged ACKs.

  - name: sites add up, and a site's two sources count once, with or without the other
    interval: 1m
    input_series:
      - { series: 'headcount_members{site="oslo", instance="a", group="g"}', values: 990 stale }
      - { series: 'headcount_members{site="oslo", instance="b", group="g"}', values: 1010x1 }
      - { series: 'headcount_members{site="lima", instance="c", group="g"}', values: 500x1 }
    promql_expr_test:
      - expr: group:headcount_members:sum
        eval_time: 0m
        exp_samples: [{ labels: 'group:headcount_members:sum{group="g"}', value: 1500 }]
      - expr: group:headcount_members:sum
        eval_time: 1m
        exp_samples: [{ labels: 'group:headcount_members:sum{group="g"}', value: 1510 }]
