# Each deployment is one Prometheus job, whose name starts with stream-bandit.
# docs/monitoring.md says at more length what to do about each alert.
groups:
  - name: stream-bandit
    rules:
      # Abandonments are set against accepts, since both trail a send by about the same time. A
      # rate per view or per sequence would spike after every campaign.
      - alert: StreamBanditAbandonmentSpike
        expr: |
          sum by (job) (increase(stream_bandit_results_total{outcome="abandoned"}[30m])) >= 20
          and
            sum by (job) (increase(stream_bandit_results_total{outcome="abandoned"}[30m]))
            / sum by (job) (increase(stream_bandit_results_total{outcome="accepted"}[30m]))
          > 2 *
            sum by (job) (increase(stream_bandit_results_total{outcome="abandoned"}[1d] offset 30m))
            / sum by (job) (increase(stream_bandit_results_total{outcome="accepted"}[1d] offset 30m))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Abandonments per accept are over twice those of the day before.
          description: Find the message with the highest abandonment on the dashboard, and take it out of the catalog.

      - alert: StreamBanditFeedbackStopped
        expr: |
          sum by (job) (increase(stream_bandit_sequences_total{reason="planned"}[1h])) >= 100
          and sum by (job) (increase(stream_bandit_events_total{input="feedback"}[15m])) == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: Sequences go out and no feedback comes back, so unsubscribes may be missed.
          description: Check the provider's event feed, the relay and the dead letters. Pause sending until feedback returns.

      # Every answer is empty, or arrivals wait unanswered, or a day has passed without a send.
      - alert: StreamBanditNothingSent
        expr: |
          (
            sum by (job) (increase(stream_bandit_sequences_total{reason="planned"}[15m])) == 0
            and (
              sum by (job) (increase(stream_bandit_sequences_total[15m])) >= 100
              or sum by (job) (stream_bandit_lag_records{input="arrivals"}) >= 100
            )
          ) or (
            sum by (job) (increase(stream_bandit_sequences_total{reason="planned"}[26h])) == 0
            and count by (job) (stream_bandit_build_info offset 26h)
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No sequence with a message in it is being published.
          description: See why sequences are empty on the dashboard. If there are none at all, check the lag and whatever writes arrivals.

      - alert: StreamBanditLagGrowing
        expr: |
          sum by (job) (stream_bandit_lag_records) > 10000
          and sum by (job) (stream_bandit_lag_records)
            > sum by (job) (stream_bandit_lag_records offset 5m)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The workers have been falling behind their inputs for ten minutes.
          description: Look for a worker that is down or restoring, and for aborted transactions. Otherwise add workers.

      - alert: StreamBanditDeadLetters
        expr: sum by (job, reason) (increase(stream_bandit_dead_letters_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Records are being refused: {{ $labels.reason }}."
          description: Read the dead-letters topic with its headers, mend the producer, and send the records again.

      - alert: StreamBanditCatalogFailedToLoad
        expr: stream_bandit_catalog_last_load_successful == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused the catalog file, and still sends from the old one."
          description: The worker's log and `stream-bandit check` name the row. Mend the file; no restart is needed.

      # A worker cut off from Kafka stays up and keeps trying, and only `ready` tells.
      - alert: StreamBanditWorkerDown
        expr: |
          up{job=~"stream-bandit.*"} == 0
          or stream_bandit_stuck == 1
          or (max_over_time(stream_bandit_ready[10m]) == 0 and stream_bandit_ready offset 10m)
          or absent(up{job=~"stream-bandit.*"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ or $labels.instance "Every worker" }} is down or stuck.'
          description: Read the last line of its log, run `stream-bandit check` with its settings, and restart it.
