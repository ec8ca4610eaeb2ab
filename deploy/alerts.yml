# Prometheus alert rules, for a scrape job named bamstream. docs/operations.md says what to do.
groups:
  - name: bamstream
    rules:
      - alert: BamstreamDown
        expr: up{job="bamstream"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The processor does not answer.

      - alert: BamstreamStuck
        expr: time() - bamstream_heartbeat_timestamp_seconds > 120
        labels: {severity: critical}
        annotations:
          summary: The processor answers, but its loop has stopped.

      # A critical alarm that has cleared counts until it is acknowledged.
      - alert: BamstreamCriticalAlarm
        expr: bamstream_alarm{state=~"raised|cleared", replayed="false"} == 2
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.name }} needs an operator."

      - alert: BamstreamWarning
        expr: bamstream_alarm{state="raised", replayed="false"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.name }} has lasted 15 minutes."

      - alert: BamstreamLosingFrames
        expr: increase(bamstream_missed_total[1h]) > 10
        labels: {severity: warning}
        annotations:
          summary: More than 10 frames were lost in an hour.

      # The floor is --min-free-mb.
      - alert: BamstreamDiskFilling
        expr: predict_linear(bamstream_free_bytes[1d], 7 * 86400) < bamstream_floor_bytes
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Archiving will stop within a week, at the floor of free space.
