# promtool test rules alerts.test.yaml
# In each test the job `bad` must fire, and the job `good`, which comes close, must not.
rule_files: [alerts.yaml]
evaluation_interval: 1m

tests:
  - name: one deployment is down, and another has lost one of two workers
    interval: 1m
    input_series:
      - {series: 'coca_ready{job="bad",instance="a"}', values: 1x4 stale}
      - {series: 'coca_ready{job="good",instance="a"}', values: 1x4 stale}
      - {series: 'coca_ready{job="good",instance="b"}', values: 1x20}
    alert_rule_test:
      - {alertname: CocaDown, eval_time: 6m}
      - alertname: CocaDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: bad, severity: critical}
            exp_annotations: &down
              summary: No worker answers. If they refuse to start, `coca-stream status` says why.

  - name: no worker ever started
    interval: 1m
    input_series: []
    alert_rule_test:
      - alertname: CocaDown
        eval_time: 5m
        exp_alerts:
          - {exp_labels: {severity: critical}, exp_annotations: *down}

  - name: a worker that flaps, beside one restore of three minutes
    interval: 1m
    input_series:
      - {series: 'coca_ready{job="bad"}', values: 0 0 0 1 0 0 0 1 0 0 0}
      - {series: 'coca_ready{job="good"}', values: 0 0 0 1x10}
    alert_rule_test:
      - alertname: CocaNotReady
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: bad, severity: critical}
            exp_annotations:
              summary: A worker is mostly not ready. Its /readyz says what it waits for.

  - name: a partition and a whole worker stall, beside a stall that is over
    interval: 15s
    input_series:
      - {series: 'coca_stalled{job="bad",partition="1",cause="hidden_output"}', values: _x7 1x4}
      - {series: 'coca_stalled{job="bad",cause="group"}', values: _x7 1x4}
      - {series: 'coca_stalled{job="good",partition="0",cause="restore"}', values: 1x4 stale}
    alert_rule_test:
      - alertname: CocaStalled
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: bad, partition: "1", cause: hidden_output, severity: critical}
            exp_annotations:
              summary: A partition is stalled (hidden_output). The worker's log says what it waits for.
          - exp_labels: {job: bad, cause: group, severity: critical}
            exp_annotations:
              summary: A partition is stalled (group). The worker's log says what it waits for.

  - name: a backlog of six minutes, beside one of four
    interval: 1m
    input_series:
      - {series: 'coca_lag_records{job="bad",partition="0"}', values: 3600x30}
      - {series: 'coca_points_total{job="bad"}', values: 0+600x30}
      - {series: 'coca_repeats_total{job="bad"}', values: 0x30}
      - {series: 'coca_rejections_total{job="bad",reason="deleted"}', values: 0x30}
      - {series: 'coca_lag_records{job="good",partition="0"}', values: 3600x30}
      - {series: 'coca_points_total{job="good"}', values: 0+300x30}
      - {series: 'coca_repeats_total{job="good"}', values: 0+300x30}
      - {series: 'coca_rejections_total{job="good",reason="deleted"}', values: 0+300x30}
    alert_rule_test:
      - alertname: CocaFallingBehind
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations:
              summary: The backlog is more than five minutes of work.

  - name: failures every minute, beside two in a rebalance
    interval: 1m
    input_series:
      - {series: 'coca_failed_transactions_total{job="bad"}', values: 0+1x10}
      - {series: 'coca_failed_transactions_total{job="good"}', values: 0x4 2x5}
    alert_rule_test:
      - alertname: CocaTransactionsFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations:
              summary: Transactions fail again and again, and each failure costs a restore.

  - name: half of the commits are slow, beside one in twenty
    interval: 1m
    input_series:
      - {series: 'coca_commit_seconds_bucket{job="bad",le="2.5"}', values: 0+10x20}
      - {series: 'coca_commit_seconds_bucket{job="bad",le="5.0"}', values: 0+20x20}
      - {series: 'coca_commit_seconds_bucket{job="bad",le="+Inf"}', values: 0+20x20}
      - {series: 'coca_commit_seconds_bucket{job="good",le="2.5"}', values: 0+19x20}
      - {series: 'coca_commit_seconds_bucket{job="good",le="5.0"}', values: 0+20x20}
      - {series: 'coca_commit_seconds_bucket{job="good",le="+Inf"}', values: 0+20x20}
    alert_rule_test:
      - alertname: CocaSlowCommits
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations:
              summary: A tenth of the commits take more than 2.5 seconds.

  - name: a registry that stays down, beside one that restarts
    interval: 1m
    input_series:
      - {series: 'coca_registry_failures_total{job="bad"}', values: 0+100x10}
      - {series: 'coca_registry_failures_total{job="good"}', values: 0x4 50x5}
    alert_rule_test:
      - alertname: CocaRegistryDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: bad, severity: critical}
            exp_annotations:
              summary: Points wait for the schema registry.

  - name: every record is rejected, beside deletes and a rare bad record
    interval: 1m
    input_series:
      - {series: 'coca_rejections_total{job="bad",reason="unknown_schema"}', values: 0+5x20}
      - {series: 'coca_rejections_total{job="bad",reason="malformed"}', values: 0x20}
      - {series: 'coca_points_total{job="bad"}', values: 0x20}
      - {series: 'coca_repeats_total{job="bad"}', values: 0x20}
      - {series: 'coca_rejections_total{job="good",reason="deleted"}', values: 0+500x20}
      - {series: 'coca_rejections_total{job="good",reason="malformed"}', values: 0+5x20}
      - {series: 'coca_points_total{job="good"}', values: 0+300x20}
      - {series: 'coca_repeats_total{job="good"}', values: 0+300x20}
    alert_rule_test:
      - alertname: CocaRejectingRecords
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: bad, reason: unknown_schema, severity: warning}
            exp_annotations:
              summary: More than one record is rejected for every hundred assigned.

  - name: one point finds no room, and one id collides, beside those of long ago
    interval: 1m
    input_series:
      - {series: 'coca_rejections_total{job="bad",reason="no_capacity"}', values: 0x14 1x5}
      - {series: 'coca_rejections_total{job="good",reason="no_capacity"}', values: 0 1x20}
      - {series: 'coca_rejections_total{job="good",reason="malformed"}', values: 0+1x20}
      - {series: 'coca_id_collisions_total{job="bad"}', values: 0x14 1x5}
      - {series: 'coca_id_collisions_total{job="good"}', values: 0 1x20}
    alert_rule_test:
      - alertname: CocaOutOfCapacity
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: bad, severity: critical}
            exp_annotations:
              summary: Points are rejected, as no center has room and no other may open.
      - alertname: CocaIdsColliding
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations:
              summary: An id came again with other coordinates, and got its first answer.

  - name: an outgrown stream
    interval: 1m
    input_series:
      - {series: 'coca_outgrown_streams{job="bad",partition="0"}', values: 1x10}
      - {series: 'coca_outgrown_streams{job="good",partition="0"}', values: 0x10}
    alert_rule_test:
      - alertname: CocaStreamOutgrown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations:
              summary: A stream is past k times capacity, so its points will be placed ever further away.

  - name: a stream stays short of room, and another is so for a moment
    interval: 1m
    input_series:
      - {series: 'coca_streams_running_out{job="bad",partition="0"}', values: 0 1x10}
      - {series: 'coca_streams_running_out{job="bad",partition="1"}', values: 0x11}
      - {series: 'coca_streams_running_out{job="good",partition="0"}', values: 0x5 1x3 0}
    alert_rule_test:
      - alertname: CocaRunningOutOfRoom
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations:
              summary: A stream has under a tenth of its room left. `coca-stream status` names it.

  - name: one partition nears max_held, and then rejects a point
    interval: 1m
    input_series:
      - {series: 'coca_held_points{job="bad",partition="0"}', values: 91x20}
      - {series: 'coca_held_points{job="bad",partition="1"}', values: 0x20}
      - {series: 'coca_held_points{job="good",partition="0"}', values: 89x20}
      - {series: 'coca_max_held_points{job="bad",partition="0"}', values: 100x20}
      - {series: 'coca_max_held_points{job="bad",partition="1"}', values: 100x20}
      - {series: 'coca_max_held_points{job="good",partition="0"}', values: 100x20}
      - {series: 'coca_rejections_total{job="bad",reason="too_many_held"}', values: 0x14 1x5}
      - {series: 'coca_rejections_total{job="good",reason="too_many_held"}', values: 0 1x20}
    alert_rule_test:
      - alertname: CocaNearMaxHeld
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations:
              summary: A partition holds over nine tenths of max_held. Are its points being released?
      - alertname: CocaTooManyHeld
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: bad, severity: critical}
            exp_annotations:
              summary: Points are rejected, as a partition holds max_held points.

  - name: many points are too far, beside a few that are, and many late releases
    interval: 1m
    input_series:
      - {series: 'coca_rejections_total{job="bad",reason="too_far"}', values: 0+20x20}
      - {series: 'coca_rejections_total{job="good",reason="too_far"}', values: 0+5x20}
      - {series: 'coca_rejections_total{job="good",reason="not_held"}', values: 0+900x20}
      - {series: 'coca_points_total{job="bad"}', values: 0+600x20}
      - {series: 'coca_points_total{job="good"}', values: 0+600x20}
      - {series: 'coca_repeats_total{job="bad"}', values: 0x20}
      - {series: 'coca_repeats_total{job="good"}', values: 0x20}
    alert_rule_test:
      - {alertname: CocaOutOfCapacity, eval_time: 15m}
      - alertname: CocaRejectingRecords
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: bad, reason: too_far, severity: warning}
            exp_annotations:
              summary: More than one record is rejected for every hundred assigned.

  - name: releases count as work on the backlog
    interval: 1m
    input_series:
      - {series: 'coca_lag_records{job="bad",partition="0"}', values: 4500x30}
      - {series: 'coca_lag_records{job="good",partition="0"}', values: 4500x30}
      - {series: 'coca_points_total{job="bad"}', values: 0+600x30}
      - {series: 'coca_points_total{job="good"}', values: 0+600x30}
      - {series: 'coca_releases_total{job="bad"}', values: 0x30}
      - {series: 'coca_releases_total{job="good"}', values: 0+600x30}
      - {series: 'coca_repeats_total{job="bad"}', values: 0x30}
      - {series: 'coca_repeats_total{job="good"}', values: 0x30}
      - {series: 'coca_rejections_total{job="bad",reason="not_held"}', values: 0x30}
      - {series: 'coca_rejections_total{job="good",reason="not_held"}', values: 0x30}
    alert_rule_test:
      - alertname: CocaFallingBehind
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: bad, severity: warning}
            exp_annotations:
              summary: The backlog is more than five minutes of work.
