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
