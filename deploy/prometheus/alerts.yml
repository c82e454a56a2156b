groups:
  - name: headcount
    rules:
      # With service discovery a dead source leaves no target behind, hence absent().
      - alert: HeadcountSourceDown
        expr: up{job="headcount"} == 0 or absent(up{job="headcount"})
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Prometheus cannot scrape {{ or $labels.instance "any source" }}.
          advice: Check that the source runs, and that Prometheus can reach its --listen address.

      # Written with "unless", it also finds a group that has never had a round.
      - alert: HeadcountEstimateStale
        expr: |
          headcount_interval_seconds unless (
            time() - headcount_last_round_timestamp_seconds < 3 * headcount_interval_seconds + 60
          )
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: No round of {{ $labels.group }} has ended lately on {{ $labels.instance }}.
          advice: Polls are not leaving. Read the source's log, and check its --interface and clock.

      # The interval's ends are compared, so that an unsure estimate raises no alarm.
      - alert: HeadcountAudienceFell
        expr: |
          1 - headcount_members_high / (max_over_time(headcount_members_low[10m]) >= 10) > 0.3
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.group }} lost {{ $value | humanizePercentage }} of its members in 10 minutes."
          advice: Unless a programme ended, see which label fell and run `headcount check` there.

      - alert: HeadcountDeliveryPoor
        expr: headcount_delivery_ratio < 0.9
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Only {{ $value | humanizePercentage }} of the ACKs due for {{ $labels.group }} arrive.
          advice: The stream may lose packets too. Look at the source's drops, then at the network.

      # The regulator holds the mean to within 10%. A pinned p has no budget, and so no alert.
      - alert: HeadcountBudgetExceeded
        expr: rate(headcount_acks_total[5m]) / headcount_budget_acks_per_second > 1.25
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: ACKs for {{ $labels.group }} are at {{ $value | humanizePercentage }} of the budget.
          advice: Look for receivers that restart in a loop, and use --key-file to shut out forged ACKs.
