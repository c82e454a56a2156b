# A summary joins its group to the channel's name. As a label, the name would make a new alert of
# each rename, and start its wait again. A group without a name is given by its address alone.
groups:
  - name: headcount
    rules:
      # One series for each group that has a name. After a rename the old one can linger: take the newer.
      - record: instance_group:headcount_group_info:named
        expr: |
          topk without (name, category) (1, timestamp(headcount_group_info)) ^ 0
          unless ignoring (category) label_replace(
            count without (name, category) (headcount_group_info), "name", "$1", "group", `\[?(.*?)\]?:\d+`
          )

      # With service discovery a dead source leaves no target behind, hence absent().
      - alert: HeadcountSourceDown
        expr: up{job="headcount"} == 0 or absent(up{job="headcount"})
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Prometheus cannot scrape {{ or $labels.instance "any source" }}.
          advice: Check that the source runs, and that Prometheus can reach its --listen address.

      # A group that has had no round yet is given as long, from when it was first seen so.
      - alert: HeadcountEstimateStale
        expr: |
          time() - (
            headcount_last_round_timestamp_seconds or instance_group:headcount_first_round:awaited_since
          ) >= 3 * headcount_interval_seconds + 60
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: >-
            No round of {{ $labels.group }}
            {{- with printf "instance_group:headcount_group_info:named{instance=%q,group=%q}" $labels.instance $labels.group | query }} ({{ first . | label "name" }}){{ end }}
            has ended lately on {{ $labels.instance }}.
          advice: Polls are not leaving. Read the source's log, and check its --interface and clock.

      # The interval's ends are compared, so that an unsure estimate raises no alarm.
      - alert: HeadcountAudienceFell
        expr: |
          1 - headcount_members_high / (max_over_time(headcount_members_low[10m]) >= 10) > 0.3
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.group }}
            {{- with printf "instance_group:headcount_group_info:named{instance=%q,group=%q}" $labels.instance $labels.group | query }} ({{ first . | label "name" }}){{ end }}
            lost {{ $value | humanizePercentage }} of its members in 10 minutes.
          advice: Unless a programme ended, see which label fell and run `headcount check` there.

      # It lasts until a member is back. docs/deploy.md shows how to list a group as required.
      - alert: HeadcountGroupEmpty
        expr: |
          instance_group:headcount_audience:lost == 1
          or (headcount_members == 0 and on (group) group:headcount_audience:required)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: >-
            Nobody in {{ $labels.group }}
            {{- with printf "instance_group:headcount_group_info:named{instance=%q,group=%q}" $labels.instance $labels.group | query }} ({{ first . | label "name" }}){{ end }}
            answers {{ $labels.instance }}.
          advice: Run `headcount check` on a receiving host, and see that ACKs pass the source's firewall.

      # Only the members that --expect lists have a series. The source has allowed for lost packets.
      - alert: HeadcountMemberMissing
        expr: headcount_member_present == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: >-
            {{ $labels.member }} is missing from {{ $labels.group }}
            {{- with printf "instance_group:headcount_group_info:named{instance=%q,group=%q}" $labels.instance $labels.group | query }} ({{ first . | label "name" }}){{ end }}
            on {{ $labels.instance }}.
          advice: Run `headcount check` on that host. If it is gone for good, take it out of the --expect file.

      # For channels, each of which may be unwatched, but which do not all empty at once.
      - alert: HeadcountAllGroupsEmpty
        expr: instance:headcount_audience:lost == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Every group of {{ $labels.instance }} emptied at once, and nobody has answered since.
          advice: See that ACKs pass the source's firewall, and that its polls take the stream's path.

      # One port serves all of a source's groups, so this is one alert. They may have no count meanwhile.
      - alert: HeadcountWayBackSuspect
        expr: count without (group) (headcount_way_back_suspect == 1)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: A large audience fell silent at once in {{ $value }} of the groups of {{ $labels.instance }}.
          advice: Unless all have left, open the source's ACK port, and run `headcount check` on a receiver.

      # The four below need receivers that measure the stream. Between them they say where it breaks.
      - alert: HeadcountStreamSilent
        expr: headcount_stream_silent_ratio >= 0.9
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: >-
            {{ $value | humanizePercentage }} of the members that measure {{ $labels.group }}
            {{- with printf "instance_group:headcount_group_info:named{instance=%q,group=%q}" $labels.instance $labels.group | query }} ({{ first . | label "name" }}){{ end }}
            get no stream.
          advice: They still hear polls. Look at the encoder, and at its first switch.

      # Where nobody is degraded, the loss is within the hosts' own --max-loss.
      - record: instance_group_label:headcount_stream_loss_ratio:high
        expr: headcount_label_stream_loss_ratio > 0.001 and headcount_label_degraded_ratio > 0

      - record: instance_group:headcount_stream_loss_ratio:everywhere
        expr: |
          headcount_stream_loss_ratio > 0.001 and headcount_degraded_ratio > 0
          unless ignoring (label) (
            headcount_label_stream_loss_ratio unless instance_group_label:headcount_stream_loss_ratio:high
          )
          unless count without (label) (headcount_label_stream_loss_ratio) == 1

      - alert: HeadcountStreamLossy
        expr: instance_group:headcount_stream_loss_ratio:everywhere
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: >-
            The members that measure {{ $labels.group }}
            {{- with printf "instance_group:headcount_group_info:named{instance=%q,group=%q}" $labels.instance $labels.group | query }} ({{ first . | label "name" }}){{ end }}
            lose {{ $value | humanizePercentage }} of its packets, and no label is spared.
          advice: Look at the encoder and the links that all share. Receivers with a --label each show where it is lost.

      - alert: HeadcountSiteLosingPackets
        expr: |
          instance_group_label:headcount_stream_loss_ratio:high
          unless ignoring (label) instance_group:headcount_stream_loss_ratio:everywhere
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.label }} loses {{ $value | humanizePercentage }} of the packets of {{ $labels.group }}
            {{- with printf "instance_group:headcount_group_info:named{instance=%q,group=%q}" $labels.instance $labels.group | query }} ({{ first . | label "name" }}){{ end }}.
          advice: Look at the links and switches on the way to that site.

      - alert: HeadcountSiteDegraded
        expr: |
          headcount_label_degraded_ratio >= 0.5
          unless instance_group_label:headcount_stream_loss_ratio:high
          unless ignoring (label) headcount_stream_silent_ratio >= 0.9
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $value | humanizePercentage }} of the members of {{ $labels.group }}
            {{- with printf "instance_group:headcount_group_info:named{instance=%q,group=%q}" $labels.instance $labels.group | query }} ({{ first . | label "name" }}){{ end }}
            at {{ $labels.label }} report trouble.
          advice: The stream may not reach that site at all. The receivers' logs there give the reason.

      - alert: HeadcountDeliveryPoor
        expr: headcount_delivery_ratio < 0.9
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            Only {{ $value | humanizePercentage }} of the ACKs due for {{ $labels.group }}
            {{- with printf "instance_group:headcount_group_info:named{instance=%q,group=%q}" $labels.instance $labels.group | query }} ({{ first . | label "name" }}){{ end }}
            arrive.
          advice: The stream may lose packets too. Look at the source's drops, then at the network.

      # The regulator holds the mean to within 10%. A pinned p has no budget, and so no alert.
      - alert: HeadcountBudgetExceeded
        expr: rate(headcount_acks_total[5m]) / headcount_budget_acks_per_second > 1.25
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            ACKs for {{ $labels.group }}
            {{- with printf "instance_group:headcount_group_info:named{instance=%q,group=%q}" $labels.instance $labels.group | query }} ({{ first . | label "name" }}){{ end }}
            are at {{ $value | humanizePercentage }} of the budget.
          advice: Look for receivers that restart in a loop, and use --key-file to shut out forged ACKs.

  # What the alerts above must remember. A rule that names itself reads its own earlier result.
  - name: headcount-memory
    interval: 1m
    rules:
      - record: instance_group:headcount_first_round:awaited_since
        expr: |
          (
            (instance_group:headcount_first_round:awaited_since and headcount_interval_seconds)
            or 0 * headcount_interval_seconds + time()
          )
          unless headcount_last_round_timestamp_seconds

      # 0 while a group has members. It turns 1 when a group empties
      #   - from 5 or more members, within 3 minutes,
      #   - without having dwindled to under 70% of its hour's mean before that, and
      #   - without having been unwatched in the last day.
      # Otherwise it stays as it was, also over a restart of the source or of Prometheus.
      - record: instance_group:headcount_audience:lost
        expr: |
          0 * (headcount_members > 0)
          or 1 + (
            headcount_members == 0
            and (max_over_time(headcount_members[3m]) >= 5) >= 0.7 * avg_over_time(headcount_members[1h])
            unless last_over_time(instance_group:headcount_audience:unwatched[1d])
          )
          or (
            last_over_time(instance_group:headcount_audience:lost[1d])
            and (headcount_members or headcount_interval_seconds)
          )

      # The same for a whole source: 10 or more members, in 3 or more groups, all gone in 3 minutes.
      - record: instance:headcount_audience:lost
        expr: |
          0 * (sum without (group) (headcount_members) > 0)
          or 1 + (
            sum without (group) (headcount_members) == 0
            and sum without (group) (headcount_members offset 3m) >= 10
            and count without (group) (headcount_members offset 3m > 0) >= 3
          )
          or (
            last_over_time(instance:headcount_audience:lost[1d])
            and count without (group) (headcount_members or headcount_interval_seconds)
          )

      # An outage does not teach that a group may be empty, or the next one would be missed.
      - record: instance_group:headcount_audience:unwatched
        expr: |
          headcount_members == 0
          unless instance_group:headcount_audience:lost == 1
          unless ignoring (group) instance:headcount_audience:lost == 1
