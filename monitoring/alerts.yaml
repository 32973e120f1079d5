# Prometheus alert rules. docs/observability.md lists the metrics.
groups:
  - name: indexloom-live
    rules:
      - alert: IndexloomIndexesUnpublished
        expr: sum(indexloom_live_shards) < 16 or absent(indexloom_live_shards)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Some indexes have no calculation replica, so they have no live levels.
          description: Check the calculation replicas and Redis.
      - alert: IndexloomFramesMissed
        expr: increase(indexloom_missed_frames_total[1m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} skipped seconds."
          description: Give calculation more processor time, or add a replica.
      - alert: IndexloomFramesLate
        expr: histogram_quantile(0.99, sum by (le) (rate(indexloom_frame_lateness_seconds_bucket[5m]))) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: More than 1% of frames are over 250 ms late.
          description: Add a calculation replica, or check Redis's latency.
      - alert: IndexloomFeedSilent
        expr: max(indexloom_tick_lag_seconds) > 10
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: No tick has arrived in trading hours, so levels are indicative.
          description: Check the feed.
      - alert: IndexloomTicksLost
        expr: increase(indexloom_tick_losses_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Ticks were lost, so levels are indicative.
          description: Send the last sales again, or run `indexloom live accept-last-sales`.
      - alert: IndexloomTicksHeld
        expr: max(indexloom_waiting_ticks) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} securities have a held tick that makes an index indicative."
          description: See `indexloom live held`, and look for a missing corporate action.
      - alert: IndexloomSubscribersDropped
        expr: increase(indexloom_slow_subscribers_total{outcome="dropped"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} dropped subscribers that fell behind."
          description: If many are dropped at once, add a dissemination replica.

  - name: indexloom-runs
    rules:
      - alert: IndexloomRunFailed
        expr: max(indexloom_runs{state="failed"}) > 0
        labels: {severity: critical}
        annotations:
          summary: A run has failed.
          description: "`indexloom runs list` names the cause. Mend it, then retry or cancel the run."
      - alert: IndexloomRunHeld
        expr: max(indexloom_runs{state="held"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A run waits for an approver.
          description: See `indexloom runs list`.
      - alert: IndexloomRunOverdue
        expr: time() - max by (family) (indexloom_next_run_due_timestamp_seconds) > 1800
        labels: {severity: critical}
        annotations:
          summary: "The next run of {{ $labels.family }} is half an hour overdue."
          description: "`indexloom runs schedule` says what it waits for, often closing prices."
      - alert: IndexloomSchedulerSilent
        expr: absent(indexloom_next_run_due_timestamp_seconds)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No beat reports a schedule.
          description: Check that beat runs, and that a family has been launched.
      - alert: IndexloomQueueStuck
        expr: max by (queue) (min_over_time(indexloom_queue_depth[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "The queue {{ $labels.queue }} has not been empty for ten minutes."
          description: Add a worker.
      - alert: IndexloomNoWorker
        expr: absent(indexloom_queue_depth)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker reports.
          description: Check the workers and Redis.

  - name: indexloom-services
    rules:
      - alert: IndexloomDependencyDown
        expr: indexloom_dependency_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use its dependency {{ $labels.dependency }}."
          description: Its log gives the cause.
      - alert: IndexloomInternalErrors
        expr: sum by (method) (increase(indexloom_rpc_calls_total{code="INTERNAL"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.method }} failed unexpectedly."
          description: The service's log has the traceback.
      - alert: IndexloomCallsRefused
        expr: sum(rate(indexloom_rpc_calls_total{code=~"UNAUTHENTICATED|PERMISSION_DENIED"}[5m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Calls keep arriving without a valid token or role.
          description: Look for a client with a revoked token, or a stranger on the network.
