# Totals over several sources. Different sites hear different receivers, so they are added.
groups:
  - name: headcount-sites
    rules:
      # A site's sources count the same receivers, and one that is cut off from some reads too low.
      # So the highest is taken. One whose rounds have stopped keeps an old count, so it is only
      # used where there is no other.
      - record: site_group:headcount_members:max
        expr: |
          max by (site, group) (
            headcount_members
            and time() - headcount_last_round_timestamp_seconds < 3 * headcount_interval_seconds + 60
          )
          or max by (site, group) (headcount_members)

      - record: group:headcount_members:sum
        expr: sum by (group) (site_group:headcount_members:max)

      # Well below the highest, it shows that a site's sources disagree.
      - record: site_group:headcount_members:avg
        expr: avg by (site, group) (headcount_members)
