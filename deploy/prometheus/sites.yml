# Totals over several sources. Sources of one site hear the same receivers, so they are averaged.
# Different sites hear different receivers, so they are added.
groups:
  - name: headcount-sites
    rules:
      - record: site_group:headcount_members:avg
        expr: avg by (site, group) (headcount_members)

      - record: group:headcount_members:sum
        expr: sum by (group) (site_group:headcount_members:avg)
