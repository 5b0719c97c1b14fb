# `promtool test rules alerts.test.yml` checks these. Each rule's `action` says what to do.
groups:
  - name: regulars-operations
    rules:
      - alert: RegularsDown
        expr: up{job="regulars"} == 0 or absent(up{job="regulars"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Prometheus cannot scrape regulars."
          action: Read the end of its log. If it is running, check the scrape's token and host name.

      - alert: RegularsNotReady
        expr: regulars_ready == 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has not been ready for 10 minutes."
          action: Read phase and problem in /v1/status. Most often it cannot reach the broker.

      # The clock may stand still while commits go on, as during a backfill of late check-ins. An instance with no
      # partitions has nothing to commit, so it need only be standing by, or reading.
      - alert: RegularsStalled
        expr: |
          regulars_lag_records > 0
          unless changes(regulars_commit_duration_seconds_count[2m]) > 0
          unless (regulars_owned_partitions == 0 and (regulars_ready == 1 or changes(regulars_checkins_total[2m]) > 0))
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has records waiting, and commits nothing."
          action: Read problem in /v1/status, and look for failed transactions in the log.

      - alert: RegularsPartitionBlocked
        expr: max by (job, topic, partition) (regulars_blocked_seconds) > 120
        labels:
          severity: critical
        annotations:
          summary: "Partition {{ $labels.partition }} of {{ $labels.topic }} has records that cannot be read."
          action: End the transaction that a producer has left open there. kafka-transactions.sh describe-producers finds it.

      - alert: RegularsTopicExpiring
        expr: max by (job) (regulars_expiring_topics) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Records expire from a topic that must keep them."
          action: Read expiring_topics in /v1/status, which names the topic and what to do.

      - alert: RegularsLagging
        expr: regulars_lag_records > 1000 and regulars_lag_records > 60 * rate(regulars_checkins_total[5m])
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is more than a minute of work behind."
          action: If batches are slow, add instances or lower budget. If commits are, look at the broker.

      - alert: RegularsQueryBehind
        expr: regulars_query_behind_seconds > 30
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "The answer to {{ $labels.query }} is more than half a minute behind."
          action: Give the query follow or a max_distance_m, or lower budget.

      - alert: RegularsDeadLetters
        expr: sum by (job, reason) (increase(regulars_dead_letters_total[10m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "Records are being rejected as {{ $labels.reason }}."
          action: Read the headers in the dead-letters topic, and fix the producer.

      # The other kinds suggest a setting, and a healthy topic may have them for good.
      - alert: RegularsCheckinsMisread
        expr: |
          max by (job, topic, kind) (regulars_checkin_warning{
            kind=~"unreadable|missing_field|no_visits|unknown_places|unknown_users|wrong_times|reused_ids"
          }) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Check-ins in {{ $labels.topic }} seem to be misread: {{ $labels.kind }}."
          action: Read warnings in /v1/status, which give an example, the likely cause and the setting.

      - alert: RegularsSchemaRegistryUnavailable
        expr: regulars_schema_registry_unavailable == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is waiting for the schema registry."
          action: Read problem in /v1/status. Nothing is lost while the topics keep their records.

      - alert: RegularsSnapshotStale
        expr: |
          (regulars_snapshot_age_seconds > 900 and increase(regulars_checkins_total[15m]) > 0)
          or increase(regulars_snapshot_failures_total[3m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is not writing snapshots."
          action: Read snapshot_error in /v1/status, and check the state folder's space and permissions.

      - alert: RegularsQueriesNotCurrent
        expr: max by (job) (regulars_suspended_queries + regulars_failing_queries) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Some queries are suspended or failing."
          action: Read suspended and failing in /v1/status, which give each reason.

      - alert: RegularsGroupsUnproven
        expr: max by (job) (regulars_unproven_queries) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "Some groups may be missing, or smaller than they could be."
          action: Read unproven in /v1/status. Raise budget, or tighten those queries.

      - alert: RegularsInstancesDisagree
        expr: max by (job) (regulars_disagreements) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Instances have different data or settings."
          action: Read disagreements in /v1/status, and finish or undo the roll-out.

      # These three are of `regulars deliver`, and stay silent where that is not scraped.
      - alert: RegularsDeliveryDown
        expr: up{job="regulars-deliver"} == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Prometheus cannot scrape regulars deliver at {{ $labels.instance }}."
          action: Read the end of its log. Events wait in Kafka meanwhile.

      - alert: RegularsDeliveryStuck
        expr: regulars_deliver_oldest_waiting_seconds > 600 or sum by (job) (regulars_deliver_partitions) == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Member events are not reaching the webhook."
          action: The log of regulars deliver says what the receiver answers, or what it waits for. Events wait meanwhile.

      - alert: RegularsDeliveryRefused
        expr: increase(regulars_deliver_events_total{outcome="dead_letter"}[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "The webhook keeps refusing some member events."
          action: They are in the dead-letter topic, with the reason refused and the receiver's status.

  # Every instance reports every query, so these take the maximum and survive a restart or a hand-over.
  # A deleted query has no series, and so raises no alert.
  - name: regulars-groups
    rules:
      - alert: RegularsGroupDissolved
        expr: |
          max by (job, query) (regulars_query_dissolved) == 1
          and max by (job, query) (max_over_time(regulars_query_users[1h])) > 0
        labels:
          severity: info
        annotations:
          summary: "The group {{ $labels.query }} has dissolved."
          action: Open it on the page, which says which rule ended it and who was in it last.

      - alert: RegularsGroupAtRisk
        expr: max by (job, query) (regulars_query_at_risk) == 1
        for: 5m
        labels:
          severity: info
        annotations:
          summary: "The group {{ $labels.query }} may soon end, or lose a third of its members."
          action: Open it on the page, which shows who is at risk and who has the most influence.

      - alert: RegularsGroupShrank
        expr: |
          0 < max by (job, query) (regulars_query_users)
          and 3 * max by (job, query) (regulars_query_users)
            <= 2 * max by (job, query) (max_over_time(regulars_query_users[1h]))
          unless max by (job, query) (increase(regulars_query_other_leaves_total[1h])) > 0
        for: 5m
        labels:
          severity: info
        annotations:
          summary: "The group {{ $labels.query }} has lost a third of its members within an hour."
          action: See on the page who left, and ask it why.

      - alert: RegularsGroupChurning
        expr: |
          max by (job, query) (increase(regulars_query_joins_total[1h]))
            > 2 * max by (job, query) (max_over_time(regulars_query_users[1h]))
          and max by (job, query) (increase(regulars_query_leaves_total[1h]))
            > 2 * max by (job, query) (max_over_time(regulars_query_users[1h]))
        for: 5m
        labels:
          severity: info
        annotations:
          summary: "The group {{ $labels.query }} has turned over twice within an hour."
          action: Its members sit on a threshold. Set stay_visits, lengthen the window, or loosen that rule.

      # These take a query with "user": "*" as a whole. A merge ends no group and loses no member, so it raises neither.
      - alert: RegularsGroupsEnding
        expr: |
          max by (job, query) (increase(regulars_query_groups_ended_total[1h])) >= 3
          and 3 * max by (job, query) (increase(regulars_query_groups_ended_total[1h]))
            >= max by (job, query) (max_over_time(regulars_query_groups[1h]))
          and max by (job, query) (regulars_query_groups)
        for: 5m
        labels:
          severity: info
        annotations:
          summary: "A third of the groups of {{ $labels.query }} have ended within an hour."
          action: See on the page which ended. If nearly all did, check that every store's check-ins still arrive.

      - alert: RegularsGroupsLosingMembers
        expr: |
          max by (job, query) (max_over_time(regulars_query_group_members[1h])) > 0
          and 3 * max by (job, query) (regulars_query_group_members)
            <= 2 * max by (job, query) (max_over_time(regulars_query_group_members[1h]))
          unless max by (job, query) (increase(regulars_query_group_other_leaves_total[1h])) > 0
        for: 5m
        labels:
          severity: info
        annotations:
          summary: "The groups of {{ $labels.query }} have lost a third of their members within an hour."
          action: See on the page who left, and ask it why.
