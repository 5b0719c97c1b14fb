# Run with `promtool test rules alerts.test.yml`. Each series has one value a minute.
rule_files:
  - alerts.yml

tests:
  - interval: 1m
    name: an instance that stays down, but not one that restarts
    input_series:
      - series: 'up{job="regulars", instance="a"}'
        values: 1 0x10
      - series: 'up{job="regulars", instance="b"}'
        values: 1 1 1 0 1x10
    alert_rule_test:
      - alertname: RegularsDown
        eval_time: 2m
        exp_alerts: []
      - alertname: RegularsDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: regulars, instance: a, severity: critical }
            exp_annotations:
              summary: Prometheus cannot scrape regulars.
              action: Read the end of its log. If it is running, check the scrape's token and host name.

  - interval: 1m
    name: no target at all
    alert_rule_test:
      - alertname: RegularsDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: regulars, severity: critical }
            exp_annotations:
              summary: Prometheus cannot scrape regulars.
              action: Read the end of its log. If it is running, check the scrape's token and host name.

  - interval: 1m
    name: an instance that stays unready, but not one that catches up
    input_series:
      - series: 'regulars_ready{job="regulars", instance="a"}'
        values: 0x15
      - series: 'regulars_ready{job="regulars", instance="b"}'
        values: 0x5 1x10
    alert_rule_test:
      - alertname: RegularsNotReady
        eval_time: 11m
        exp_alerts:
          - exp_labels: { job: regulars, instance: a, severity: critical }
            exp_annotations:
              summary: a has not been ready for 10 minutes.
              action: Read phase and problem in /v1/status. Most often it cannot reach the broker.

  - interval: 1m
    name: no commits with records waiting, but not a backfill, an idle instance, a standby or one that is catching up
    input_series:
      - series: 'regulars_lag_records{job="regulars", instance="a"}'
        values: 50x10
      - series: 'regulars_commit_duration_seconds_count{job="regulars", instance="a"}'
        values: 70x10
      - series: 'regulars_owned_partitions{job="regulars", instance="a"}'
        values: 8x10
      - series: 'regulars_ready{job="regulars", instance="a"}'
        values: 1x10
      - series: 'regulars_checkins_total{job="regulars", instance="a"}'
        values: 0+600x10
      - series: 'regulars_lag_records{job="regulars", instance="backfill"}'
        values: 50x10
      - series: 'regulars_commit_duration_seconds_count{job="regulars", instance="backfill"}'
        values: 70+300x10
      - series: 'regulars_owned_partitions{job="regulars", instance="backfill"}'
        values: 8x10
      - series: 'regulars_ready{job="regulars", instance="backfill"}'
        values: 1x10
      - series: 'regulars_clock_timestamp_seconds{job="regulars", instance="backfill"}'
        values: 1000x10
      - series: 'regulars_lag_records{job="regulars", instance="idle"}'
        values: 0x10
      - series: 'regulars_commit_duration_seconds_count{job="regulars", instance="idle"}'
        values: 70x10
      - series: 'regulars_owned_partitions{job="regulars", instance="idle"}'
        values: 8x10
      - series: 'regulars_ready{job="regulars", instance="idle"}'
        values: 1x10
      - series: 'regulars_lag_records{job="regulars", instance="standby"}'
        values: 50x10
      - series: 'regulars_commit_duration_seconds_count{job="regulars", instance="standby"}'
        values: 0x10
      - series: 'regulars_owned_partitions{job="regulars", instance="standby"}'
        values: 0x10
      - series: 'regulars_ready{job="regulars", instance="standby"}'
        values: 1x10
      - series: 'regulars_lag_records{job="regulars", instance="starting"}'
        values: 50x10
      - series: 'regulars_commit_duration_seconds_count{job="regulars", instance="starting"}'
        values: 0x10
      - series: 'regulars_owned_partitions{job="regulars", instance="starting"}'
        values: 0x10
      - series: 'regulars_ready{job="regulars", instance="starting"}'
        values: 0x10
      - series: 'regulars_checkins_total{job="regulars", instance="starting"}'
        values: 0+600x10
      - series: 'regulars_lag_records{job="regulars", instance="stuck"}'
        values: 50x10
      - series: 'regulars_commit_duration_seconds_count{job="regulars", instance="stuck"}'
        values: 0x10
      - series: 'regulars_owned_partitions{job="regulars", instance="stuck"}'
        values: 0x10
      - series: 'regulars_ready{job="regulars", instance="stuck"}'
        values: 0x10
      - series: 'regulars_checkins_total{job="regulars", instance="stuck"}'
        values: 600x10
    alert_rule_test:
      - alertname: RegularsStalled
        eval_time: 6m
        exp_alerts:
          - exp_labels: { job: regulars, instance: a, severity: critical }
            exp_annotations:
              summary: a has records waiting, and commits nothing.
              action: Read problem in /v1/status, and look for failed transactions in the log.
          - exp_labels: { job: regulars, instance: stuck, severity: critical }
            exp_annotations:
              summary: stuck has records waiting, and commits nothing.
              action: Read problem in /v1/status, and look for failed transactions in the log.

  - interval: 1m
    name: one alert for a partition that stays blocked, but none for a producer that commits every minute
    input_series:
      - series: 'regulars_blocked_seconds{job="regulars", instance="a", topic="checkins", partition="0"}'
        values: 0+60x10
      - series: 'regulars_blocked_seconds{job="regulars", instance="b", topic="checkins", partition="0"}'
        values: 0+60x10
      - series: 'regulars_blocked_seconds{job="regulars", instance="a", topic="checkins", partition="1"}'
        values: 55x10
    alert_rule_test:
      - alertname: RegularsPartitionBlocked
        eval_time: 4m
        exp_alerts:
          - exp_labels: { job: regulars, topic: checkins, partition: "0", severity: critical }
            exp_annotations:
              summary: Partition 0 of checkins has records that cannot be read.
              action: End the transaction that a producer has left open there. kafka-transactions.sh describe-producers finds it.

  - interval: 1m
    name: a topic whose records expire, until it is mended
    input_series:
      - series: 'regulars_expiring_topics{job="regulars", instance="a"}'
        values: 1x4 0x5
    alert_rule_test:
      - alertname: RegularsTopicExpiring
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: regulars, severity: critical }
            exp_annotations:
              summary: Records expire from a topic that must keep them.
              action: Read expiring_topics in /v1/status, which names the topic and what to do.
      - alertname: RegularsTopicExpiring
        eval_time: 6m

  - interval: 1m
    name: a minute's work behind, but not the same lag on a fast stream
    input_series:
      - series: 'regulars_lag_records{job="regulars", instance="a"}'
        values: 20000x15
      - series: 'regulars_checkins_total{job="regulars", instance="a"}'
        values: 0+6000x15
      - series: 'regulars_lag_records{job="regulars", instance="b"}'
        values: 20000x15
      - series: 'regulars_checkins_total{job="regulars", instance="b"}'
        values: 0+6000000x15
    alert_rule_test:
      - alertname: RegularsLagging
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: regulars, instance: a, severity: warning }
            exp_annotations:
              summary: a is more than a minute of work behind.
              action: If batches are slow, add instances or lower budget. If commits are, look at the broker.

  - interval: 1m
    name: a query that stays behind, but not one that is slow now and then
    input_series:
      - series: 'regulars_query_behind_seconds{job="regulars", instance="a", query="hard"}'
        values: 5+60x5
      - series: 'regulars_query_behind_seconds{job="regulars", instance="a", query="slow"}'
        values: 2 40 3 40 40 1
    alert_rule_test:
      - alertname: RegularsQueryBehind
        eval_time: 4m
        exp_alerts:
          - exp_labels: { job: regulars, instance: a, query: hard, severity: warning }
            exp_annotations:
              summary: The answer to hard is more than half a minute behind.
              action: Give the query follow or a max_distance_m, or lower budget.

  - interval: 1m
    name: new dead letters, but not old ones
    input_series:
      - series: 'regulars_dead_letters_total{job="regulars", instance="a", reason="malformed"}'
        values: 0 0 3x20
      - series: 'regulars_dead_letters_total{job="regulars", instance="a", reason="future"}'
        values: 7x22
    alert_rule_test:
      - alertname: RegularsDeadLetters
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: regulars, reason: malformed, severity: warning }
            exp_annotations:
              summary: Records are being rejected as malformed.
              action: Read the headers in the dead-letters topic, and fix the producer.
      - alertname: RegularsDeadLetters
        eval_time: 20m
        exp_alerts: []

  - interval: 1m
    name: an old snapshot while check-ins come, but not on a silent stream
    input_series:
      - series: 'regulars_snapshot_age_seconds{job="regulars", instance="a"}'
        values: 0+60x25
      - series: 'regulars_checkins_total{job="regulars", instance="a"}'
        values: 0+10x25
      - series: 'regulars_snapshot_age_seconds{job="regulars", instance="b"}'
        values: 0+60x25
      - series: 'regulars_checkins_total{job="regulars", instance="b"}'
        values: 9x25
    alert_rule_test:
      - alertname: RegularsSnapshotStale
        eval_time: 14m
        exp_alerts: []
      - alertname: RegularsSnapshotStale
        eval_time: 22m
        exp_alerts:
          - exp_labels: { job: regulars, instance: a, severity: warning }
            exp_annotations:
              summary: a is not writing snapshots.
              action: Read snapshot_error in /v1/status, and check the state folder's space and permissions.

  - interval: 1m
    name: snapshots that keep failing, but not one failure
    input_series:
      - series: 'regulars_snapshot_failures_total{job="regulars", instance="a"}'
        values: 0+1x10
      - series: 'regulars_snapshot_failures_total{job="regulars", instance="b"}'
        values: 0 1x10
    alert_rule_test:
      - alertname: RegularsSnapshotStale
        eval_time: 7m
        exp_alerts:
          - exp_labels: { job: regulars, instance: a, severity: warning }
            exp_annotations:
              summary: a is not writing snapshots.
              action: Read snapshot_error in /v1/status, and check the state folder's space and permissions.

  - interval: 1m
    name: a query that stays suspended
    input_series:
      - series: 'regulars_suspended_queries{job="regulars", instance="a"}'
        values: 0x4 1x10
      - series: 'regulars_failing_queries{job="regulars", instance="a"}'
        values: 0x15
    alert_rule_test:
      - alertname: RegularsQueriesNotCurrent
        eval_time: 6m
        exp_alerts: []
      - alertname: RegularsQueriesNotCurrent
        eval_time: 11m
        exp_alerts:
          - exp_labels: { job: regulars, severity: warning }
            exp_annotations:
              summary: Some queries are suspended or failing.
              action: Read suspended and failing in /v1/status, which give each reason.

  - interval: 1m
    name: instances that disagree for longer than a roll-out
    input_series:
      - series: 'regulars_disagreements{job="regulars", instance="a"}'
        values: 1x20
    alert_rule_test:
      - alertname: RegularsInstancesDisagree
        eval_time: 10m
        exp_alerts: []
      - alertname: RegularsInstancesDisagree
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: regulars, severity: warning }
            exp_annotations:
              summary: Instances have different data or settings.
              action: Read disagreements in /v1/status, and finish or undo the roll-out.

  - interval: 1m
    name: a group that dissolves, but not one that is deleted or was empty all along
    input_series:
      - series: 'regulars_query_users{job="regulars", instance="a", query="gone"}'
        values: 5x4 0x90
      - series: 'regulars_query_dissolved{job="regulars", instance="a", query="gone"}'
        values: 0x4 1x90
      - series: 'regulars_query_users{job="regulars", instance="a", query="deleted"}'
        values: 5x4 0 stale
      - series: 'regulars_query_dissolved{job="regulars", instance="a", query="deleted"}'
        values: 0x4 0 stale
      - series: 'regulars_query_users{job="regulars", instance="a", query="old"}'
        values: 0x95
      - series: 'regulars_query_dissolved{job="regulars", instance="a", query="old"}'
        values: 1x95
    alert_rule_test:
      - alertname: RegularsGroupDissolved
        eval_time: 4m
        exp_alerts: []
      - alertname: RegularsGroupDissolved
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: regulars, query: gone, severity: info }
            exp_annotations:
              summary: The group gone has dissolved.
              action: Open it on the page, which says which rule ended it and who was in it last.
      - alertname: RegularsGroupDissolved
        eval_time: 70m
        exp_alerts: []

  - interval: 1m
    name: a group that dissolves while its instance is replaced
    input_series:
      - series: 'regulars_query_users{job="regulars", instance="a", query="gone"}'
        values: 5x4 stale
      - series: 'regulars_query_dissolved{job="regulars", instance="a", query="gone"}'
        values: 0x4 stale
      - series: 'regulars_query_users{job="regulars", instance="b", query="gone"}'
        values: _x7 0x5
      - series: 'regulars_query_dissolved{job="regulars", instance="b", query="gone"}'
        values: _x7 1x5
    alert_rule_test:
      - alertname: RegularsGroupDissolved
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: regulars, query: gone, severity: info }
            exp_annotations:
              summary: The group gone has dissolved.
              action: Open it on the page, which says which rule ended it and who was in it last.

  - interval: 1m
    name: a query that loses a third of its groups, but not a few, nor by merges
    input_series:
      - series: 'regulars_query_groups{job="regulars", instance="a", query="ending"}'
        values: 12x4 8x20
      - series: 'regulars_query_groups_ended_total{job="regulars", instance="a", query="ending"}'
        values: 0x4 4x20
      - series: 'regulars_query_groups_merged_total{job="regulars", instance="a", query="ending"}'
        values: 0x25
      - series: 'regulars_query_group_members{job="regulars", instance="a", query="ending"}'
        values: 60x4 40x20
      - series: 'regulars_query_groups{job="regulars", instance="a", query="merging"}'
        values: 12x4 4x20
      - series: 'regulars_query_groups_ended_total{job="regulars", instance="a", query="merging"}'
        values: 0x25
      - series: 'regulars_query_groups_merged_total{job="regulars", instance="a", query="merging"}'
        values: 0x4 8x20
      - series: 'regulars_query_group_members{job="regulars", instance="a", query="merging"}'
        values: 60x25
      - series: 'regulars_query_groups{job="regulars", instance="a", query="few"}'
        values: 30x4 26x20
      - series: 'regulars_query_groups_ended_total{job="regulars", instance="a", query="few"}'
        values: 0x4 4x20
      - series: 'regulars_query_groups_merged_total{job="regulars", instance="a", query="few"}'
        values: 0x25
      - series: 'regulars_query_group_members{job="regulars", instance="a", query="few"}'
        values: 150x4 130x20
    alert_rule_test:
      - alertname: RegularsGroupsEnding
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: regulars, query: ending, severity: info }
            exp_annotations:
              summary: A third of the groups of ending have ended within an hour.
              action: See on the page which ended. If nearly all did, check that every store's check-ins still arrive.
      - alertname: RegularsGroupsLosingMembers
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: regulars, query: ending, severity: info }
            exp_annotations:
              summary: The groups of ending have lost a third of their members within an hour.
              action: See on the page who left, and ask it why.

  - interval: 1m
    name: groups that stay unproven, but not for a while
    input_series:
      - series: 'regulars_unproven_queries{job="regulars", instance="a"}'
        values: 1x20 0 1x40
    alert_rule_test:
      - alertname: RegularsGroupsUnproven
        eval_time: 40m
        exp_alerts: []
      - alertname: RegularsGroupsUnproven
        eval_time: 55m
        exp_alerts:
          - exp_labels: { job: regulars, severity: warning }
            exp_annotations:
              summary: Some groups may be missing, or smaller than they could be.
              action: Read unproven in /v1/status. Raise budget, or tighten those queries.

  - interval: 1m
    name: a group that loses a third, but not a little or all
    input_series:
      - series: 'regulars_query_users{job="regulars", instance="a", query="third"}'
        values: 9x4 6x10
      - series: 'regulars_query_users{job="regulars", instance="a", query="little"}'
        values: 9x4 7x10
      - series: 'regulars_query_users{job="regulars", instance="a", query="all"}'
        values: 9x4 0x10
    alert_rule_test:
      - alertname: RegularsGroupShrank
        eval_time: 11m
        exp_alerts:
          - exp_labels: { job: regulars, query: third, severity: info }
            exp_annotations:
              summary: The group third has lost a third of its members within an hour.
              action: See on the page who left, and ask it why.

  - interval: 1m
    name: a group that churns, but not one that grows
    input_series:
      - series: 'regulars_query_users{job="regulars", instance="a", query="churns"}'
        values: 6x70
      - series: 'regulars_query_joins_total{job="regulars", instance="a", query="churns"}'
        values: 0+1x70
      - series: 'regulars_query_leaves_total{job="regulars", instance="a", query="churns"}'
        values: 0+1x70
      - series: 'regulars_query_users{job="regulars", instance="a", query="grows"}'
        values: 6+1x70
      - series: 'regulars_query_joins_total{job="regulars", instance="a", query="grows"}'
        values: 0+1x70
      - series: 'regulars_query_leaves_total{job="regulars", instance="a", query="grows"}'
        values: 0x70
    alert_rule_test:
      - alertname: RegularsGroupChurning
        eval_time: 10m
        exp_alerts: []
      - alertname: RegularsGroupChurning
        eval_time: 65m
        exp_alerts:
          - exp_labels: { job: regulars, query: churns, severity: info }
            exp_annotations:
              summary: The group churns has turned over twice within an hour.
              action: Its members sit on a threshold. Set stay_visits, lengthen the window, or loosen that rule.

  - interval: 1m
    name: a topic that stays misread, but not a passing warning or a mere suggestion
    input_series:
      - series: 'regulars_checkin_warning{job="regulars", instance="a", topic="sales", kind="unknown_places"}'
        values: 1x20
      - series: 'regulars_checkin_warning{job="regulars", instance="a", topic="sales", kind="unknown_users"}'
        values: 1x9 0x10
      - series: 'regulars_checkin_warning{job="regulars", instance="a", topic="sales", kind="mixed_events"}'
        values: 1x20
    alert_rule_test:
      - alertname: RegularsCheckinsMisread
        eval_time: 9m
        exp_alerts: []
      - alertname: RegularsCheckinsMisread
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: regulars, topic: sales, kind: unknown_places, severity: warning }
            exp_annotations:
              summary: "Check-ins in sales seem to be misread: unknown_places."
              action: Read warnings in /v1/status, which give an example, the likely cause and the setting.

  - interval: 1m
    name: a schema registry that stays down, but not one that restarts
    input_series:
      - series: 'regulars_schema_registry_unavailable{job="regulars", instance="a"}'
        values: 0 1 0 1x5
    alert_rule_test:
      - alertname: RegularsSchemaRegistryUnavailable
        eval_time: 4m
        exp_alerts: []
      - alertname: RegularsSchemaRegistryUnavailable
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: regulars, instance: a, severity: critical }
            exp_annotations:
              summary: a is waiting for the schema registry.
              action: Read problem in /v1/status. Nothing is lost while the topics keep their records.

  - interval: 1m
    name: a group that stays at risk through a restart, once, but not one that recovers
    input_series:
      - series: 'regulars_query_at_risk{job="regulars", instance="a", query="all~7"}'
        values: 0 1 1 stale _x9
      - series: 'regulars_query_at_risk{job="regulars", instance="b", query="all~7"}'
        values: 0 1x7 0x4
      - series: 'regulars_query_at_risk{job="regulars", instance="b", query="all~8"}'
        values: 1x3 0x9
    alert_rule_test:
      - alertname: RegularsGroupAtRisk
        eval_time: 5m
        exp_alerts: []
      - alertname: RegularsGroupAtRisk
        eval_time: 6m
        exp_alerts:
          - exp_labels: { job: regulars, query: all~7, severity: info }
            exp_annotations:
              summary: The group all~7 may soon end, or lose a third of its members.
              action: Open it on the page, which shows who is at risk and who has the most influence.
      - alertname: RegularsGroupAtRisk
        eval_time: 10m
        exp_alerts: []

  - interval: 1m
    name: an edit that takes members raises nothing
    input_series:
      - series: 'regulars_query_users{job="regulars", query="all~1"}'
        values: 9x5 3x20
      - series: 'regulars_query_other_leaves_total{job="regulars", query="all~1"}'
        values: 0x5 6x20
      - series: 'regulars_query_group_members{job="regulars", query="all"}'
        values: 90x5 30x20
      - series: 'regulars_query_group_other_leaves_total{job="regulars", query="all"}'
        values: 0x5 60x20
    alert_rule_test:
      - { alertname: RegularsGroupShrank, eval_time: 20m, exp_alerts: [] }
      - { alertname: RegularsGroupsLosingMembers, eval_time: 20m, exp_alerts: [] }

  - interval: 1m
    name: a webhook that is down, and then refuses an event, and a deliverer that stops
    input_series:
      - series: 'regulars_deliver_oldest_waiting_seconds{job="regulars-deliver", instance="a"}'
        values: 0+60x20 0x10
      - series: 'regulars_deliver_partitions{job="regulars-deliver", instance="a"}'
        values: 1x30
      - series: 'regulars_deliver_events_total{job="regulars-deliver", instance="a", outcome="dead_letter"}'
        values: 0x22 1x8
      - series: 'up{job="regulars-deliver", instance="a"}'
        values: 1x30 0x10
    alert_rule_test:
      - { alertname: RegularsDeliveryStuck, eval_time: 12m, exp_alerts: [] }
      - alertname: RegularsDeliveryStuck
        eval_time: 18m
        exp_alerts:
          - exp_labels: { job: regulars-deliver, instance: a, severity: critical }
            exp_annotations:
              summary: Member events are not reaching the webhook.
              action: The log of regulars deliver says what the receiver answers, or what it waits for. Events wait meanwhile.
      - alertname: RegularsDeliveryRefused
        eval_time: 25m
        exp_alerts:
          - exp_labels: { job: regulars-deliver, instance: a, outcome: dead_letter, severity: warning }
            exp_annotations:
              summary: The webhook keeps refusing some member events.
              action: They are in the dead-letter topic, with the reason refused and the receiver's status.
      - alertname: RegularsDeliveryDown
        eval_time: 38m
        exp_alerts:
          - exp_labels: { job: regulars-deliver, instance: a, severity: critical }
            exp_annotations:
              summary: Prometheus cannot scrape regulars deliver at a.
              action: Read the end of its log. Events wait in Kafka meanwhile.
