# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: abandonments triple at minute 120; a busier hour with the same mix stays quiet
    interval: 1m
    input_series:
      - series: stream_bandit_results_total{job="worse", outcome="accepted"}
        values: 0+100x180
      - series: stream_bandit_results_total{job="worse", outcome="abandoned"}
        values: 0+10x120 1230+30x59
      - series: stream_bandit_results_total{job="busier", outcome="accepted"}
        values: 0+100x120 12500+500x59
      - series: stream_bandit_results_total{job="busier", outcome="abandoned"}
        values: 0+10x120 1250+50x59
      - series: stream_bandit_results_total{job="too-few", outcome="accepted"}
        values: 0+1x180
      - series: stream_bandit_results_total{job="too-few", outcome="abandoned"}
        values: 0x130 3x49
    alert_rule_test:
      - {alertname: StreamBanditAbandonmentSpike, eval_time: 119m}
      - alertname: StreamBanditAbandonmentSpike
        eval_time: 150m
        exp_alerts:
          - exp_labels: {job: worse, severity: critical}
            exp_annotations:
              summary: Abandonments per accept are over twice those of the day before.
              description: Find the message with the highest abandonment on the dashboard, and take it out of the catalog.

  - name: feedback stops at minute 30; it is no matter on one worker alone, or when nothing is sent
    interval: 1m
    input_series:
      - series: stream_bandit_sequences_total{job="deaf", reason="planned"}
        values: 0+50x90
      - series: stream_bandit_events_total{job="deaf", input="feedback"}
        values: 0+50x30 1500x59
      - series: stream_bandit_sequences_total{job="uneven", reason="planned"}
        values: 0+50x90
      - series: stream_bandit_events_total{job="uneven", instance="a", input="feedback"}
        values: 0x90
      - series: stream_bandit_events_total{job="uneven", instance="b", input="feedback"}
        values: 0+50x90
      - series: stream_bandit_sequences_total{job="idle", reason="planned"}
        values: 500x90
      - series: stream_bandit_events_total{job="idle", input="feedback"}
        values: 500x90
    alert_rule_test:
      - {alertname: StreamBanditFeedbackStopped, eval_time: 50m}
      - alertname: StreamBanditFeedbackStopped
        eval_time: 62m
        exp_alerts:
          - exp_labels: {job: deaf, severity: critical}
            exp_annotations:
              summary: Sequences go out and no feedback comes back, so unsubscribes may be missed.
              description: Check the provider's event feed, the relay and the dead letters. Pause sending until feedback returns.

  - name: every answer is empty, or arrivals wait; a pause between campaigns stays quiet
    interval: 1m
    input_series:
      - series: stream_bandit_sequences_total{job="empty", reason="planned"}
        values: 0+50x10 500x49
      - series: stream_bandit_sequences_total{job="empty", reason="not_worth_sending"}
        values: 0x10 50+50x49
      - series: stream_bandit_sequences_total{job="waiting", reason="planned"}
        values: 0+50x10 500x49
      - series: stream_bandit_lag_records{job="waiting", input="arrivals"}
        values: 0x10 50+50x49
      - series: stream_bandit_sequences_total{job="paused", reason="planned"}
        values: 0+50x10 500x49
    alert_rule_test:
      - {alertname: StreamBanditNothingSent, eval_time: 20m}
      - alertname: StreamBanditNothingSent
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: empty, severity: warning}
            exp_annotations: &nothing-sent
              summary: No sequence with a message in it is being published.
              description: See why sequences are empty on the dashboard. If there are none at all, check the lag and whatever writes arrivals.
          - exp_labels: {job: waiting, severity: warning}
            exp_annotations: *nothing-sent

  - name: no arrival comes for over a day
    interval: 5m
    input_series:
      - series: stream_bandit_sequences_total{job="forgotten", reason="planned"}
        values: 0x330
      - series: stream_bandit_build_info{job="forgotten"}
        values: 1x330
    alert_rule_test:
      - {alertname: StreamBanditNothingSent, eval_time: 25h}
      - alertname: StreamBanditNothingSent
        eval_time: 27h
        exp_alerts:
          - exp_labels: {job: forgotten, severity: warning}
            exp_annotations: *nothing-sent

  - name: lag grows; a campaign's backlog that drains stays quiet
    interval: 1m
    input_series:
      - series: stream_bandit_lag_records{job="behind", instance="a", input="arrivals"}
        values: 0+1000x30
      - series: stream_bandit_lag_records{job="behind", instance="b", input="feedback"}
        values: 0+1000x30
      - series: stream_bandit_lag_records{job="draining", input="arrivals"}
        values: 0 1000000-20000x29
    alert_rule_test:
      - {alertname: StreamBanditLagGrowing, eval_time: 12m}
      - alertname: StreamBanditLagGrowing
        eval_time: 17m
        exp_alerts:
          - exp_labels: {job: behind, severity: warning}
            exp_annotations:
              summary: The workers have been falling behind their inputs for ten minutes.
              description: Look for a worker that is down or restoring, and for aborted transactions. Otherwise add workers.

  - name: one dead letter fires, and the alert clears by itself
    interval: 1m
    input_series:
      - series: stream_bandit_dead_letters_total{job="stream-bandit", reason="malformed"}
        values: 0x5 1x34
    alert_rule_test:
      - {alertname: StreamBanditDeadLetters, eval_time: 5m}
      - alertname: StreamBanditDeadLetters
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: stream-bandit, reason: malformed, severity: warning}
            exp_annotations:
              summary: "Records are being refused: malformed."
              description: Read the dead-letters topic with its headers, mend the producer, and send the records again.
      - {alertname: StreamBanditDeadLetters, eval_time: 25m}

  - name: the catalog breaks and is mended
    interval: 1m
    input_series:
      - series: stream_bandit_catalog_last_load_successful{job="stream-bandit", instance="a"}
        values: 1x4 0x4 1x4
    alert_rule_test:
      - {alertname: StreamBanditCatalogFailedToLoad, eval_time: 4m}
      - alertname: StreamBanditCatalogFailedToLoad
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: stream-bandit, instance: a, severity: warning}
            exp_annotations:
              summary: a refused the catalog file, and still sends from the old one.
              description: The worker's log and `stream-bandit check` name the row. Mend the file; no restart is needed.
      - {alertname: StreamBanditCatalogFailedToLoad, eval_time: 11m}

  - name: one worker dies, one sticks, one restarts quickly, and then all vanish
    interval: 1m
    input_series:
      - series: up{job="stream-bandit", instance="dead"}
        values: 1 1 0x6
      - series: up{job="stream-bandit", instance="restarted"}
        values: 1 1 1 1 1 0 1 1 1
      - series: stream_bandit_stuck{job="stream-bandit", instance="stuck"}
        values: 0 0 1x6
      - series: up{job="another-service", instance="other"}
        values: 0x20
    alert_rule_test:
      - {alertname: StreamBanditWorkerDown, eval_time: 3m}
      - alertname: StreamBanditWorkerDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: stream-bandit, instance: dead, severity: critical}
            exp_annotations:
              summary: dead is down or stuck.
              description: &restart Read the last line of its log, run `stream-bandit check` with its settings, and restart it.
          - exp_labels: {job: stream-bandit, instance: stuck, severity: critical}
            exp_annotations: {summary: stuck is down or stuck., description: *restart}
      - alertname: StreamBanditWorkerDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: Every worker is down or stuck., description: *restart}

  - name: a worker cannot reach Kafka; a new one that restores for five minutes stays quiet
    interval: 1m
    input_series:
      - series: up{job="stream-bandit", instance="cut-off"}
        values: 1x20
      - series: stream_bandit_ready{job="stream-bandit", instance="cut-off"}
        values: 1 1 0x18
      - series: stream_bandit_ready{job="stream-bandit", instance="new"}
        values: _x10 0x5 1x5
    alert_rule_test:
      - {alertname: StreamBanditWorkerDown, eval_time: 10m}
      - alertname: StreamBanditWorkerDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: stream-bandit, instance: cut-off, severity: critical}
            exp_annotations: {summary: cut-off is down or stuck., description: *restart}
