# promtool test rules deploy/alerts.test.yml
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - series: 'bamstream_alarm{name="bav_jump", state="cleared", replayed="false"}'
        values: 2x5
      - series: 'bamstream_alarm{name="stale", state="acknowledged", replayed="false"}'
        values: 2x5
      - series: 'bamstream_alarm{name="no_signal", state="raised", replayed="true"}'
        values: 2x5
      - series: bamstream_heartbeat_timestamp_seconds
        values: 0 60 60 60 60 60
    alert_rule_test:
      - eval_time: 3m
        alertname: BamstreamCriticalAlarm
        exp_alerts:
          - exp_labels: {severity: critical, name: bav_jump, state: cleared, replayed: "false"}
            exp_annotations: {summary: bav_jump needs an operator.}
      - eval_time: 2m
        alertname: BamstreamStuck
      - eval_time: 4m
        alertname: BamstreamStuck
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "The processor answers, but its loop has stopped."}

  # Both disks lose 240 MB a day and would last 12 days to zero. One meets its floor in 4.
  - interval: 1m
    input_series:
      - series: 'bamstream_free_bytes{instance="high floor"}'
        values: 3000e6-166667x180
      - series: 'bamstream_floor_bytes{instance="high floor"}'
        values: 2000e6x180
      - series: 'bamstream_free_bytes{instance="low floor"}'
        values: 3000e6-166667x180
      - series: 'bamstream_floor_bytes{instance="low floor"}'
        values: 256e6x180
    alert_rule_test:
      - eval_time: 2h
        alertname: BamstreamDiskFilling
        exp_alerts:
          - exp_labels: {severity: warning, instance: high floor}
            exp_annotations:
              summary: Archiving will stop within a week, at the floor of free space.
