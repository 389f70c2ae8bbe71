# Prometheus alert rules. docs/operations.md gives each one's cause and remedy.
# A deployment is told from another by its `job` label, and by `namespace` where there is one.
groups:
  - name: coca-stream
    rules:
      - alert: CocaDown
        # A day after its last scrape, a deployment counts as retired. `absent` is for one that never started.
        expr: |
          (
            group by (namespace, job) (max_over_time(coca_ready[1d]))
            unless group by (namespace, job) (coca_ready)
          )
          or on () absent(coca_ready)
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No worker answers. If they refuse to start, `coca-stream status` says why.

      - alert: CocaNotReady
        # A worker that fails again and again is ready in between.
        expr: avg_over_time(coca_ready[5m]) < 0.5
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A worker is mostly not ready. Its /readyz says what it waits for.

      - alert: CocaStalled
        # No `for`: the worker has already waited for `stall_after` seconds.
        expr: coca_stalled > 0
        labels: {severity: critical}
        annotations:
          summary: A partition is stalled ({{ $labels.cause }}). The worker's log says what it waits for.

      - alert: CocaFallingBehind
        expr: |
          sum by (namespace, job) (coca_lag_records)
          / (
            sum by (namespace, job) (
              rate(coca_points_total[5m])
              + rate(coca_repeats_total[5m])
              + (rate(coca_releases_total[5m]) or 0 * rate(coca_points_total[5m]))
              + sum without (reason) (rate(coca_rejections_total[5m]))
            ) > 0
          ) > 300
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The backlog is more than five minutes of work.

      - alert: CocaTransactionsFailing
        # A rebalance may cost one.
        expr: increase(coca_failed_transactions_total[10m]) > 3
        labels: {severity: warning}
        annotations:
          summary: Transactions fail again and again, and each failure costs a restore.

      - alert: CocaSlowCommits
        expr: histogram_quantile(0.9, rate(coca_commit_seconds_bucket[10m])) > 2.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A tenth of the commits take more than 2.5 seconds.

      - alert: CocaRegistryDown
        expr: increase(coca_registry_failures_total[3m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Points wait for the schema registry.

      - alert: CocaRejectingRecords
        # Deletes are a normal part of a change-data topic, and so is a release that comes late or twice.
        # no_capacity and too_many_held have alerts of their own.
        expr: |
          sum by (namespace, job, reason) (
            rate(coca_rejections_total{reason!~"deleted|tombstone|not_held|no_capacity|too_many_held"}[5m])
          )
          > on (namespace, job) group_left ()
          0.01 * sum by (namespace, job) (rate(coca_points_total[5m]) + rate(coca_repeats_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than one record is rejected for every hundred assigned.

      - alert: CocaOutOfCapacity
        expr: sum by (namespace, job) (increase(coca_rejections_total{reason="no_capacity"}[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: Points are rejected, as no center has room and no other may open.

      - alert: CocaRunningOutOfRoom
        expr: sum by (namespace, job) (coca_streams_running_out) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A stream has under a tenth of its room left. `coca-stream status` names it.

      - alert: CocaNearMaxHeld
        expr: max by (namespace, job) (coca_held_points / coca_max_held_points) > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A partition holds over nine tenths of max_held. Are its points being released?

      - alert: CocaTooManyHeld
        expr: sum by (namespace, job) (increase(coca_rejections_total{reason="too_many_held"}[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: Points are rejected, as a partition holds max_held points.

      - alert: CocaIdsColliding
        expr: sum by (namespace, job) (increase(coca_id_collisions_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: An id came again with other coordinates, and got its first answer.

      - alert: CocaStreamOutgrown
        expr: sum by (namespace, job) (coca_outgrown_streams) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A stream is past k times capacity, so its points will be placed ever further away.
