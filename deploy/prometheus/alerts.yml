# Example alerts. Simulated stations raise none. The thresholds are starting points.
groups:
  - name: rtm10
    rules:
      - alert: Rtm10DashboardDown
        expr: up{job="rtm10"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The dashboard does not answer, so no station is being watched.

      - alert: Rtm10BrokerUnreachable
        expr: rtm10_broker_connected == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The dashboard has lost the broker, so no station is being watched.

      - alert: Rtm10StationDown
        expr: rtm10_station_up{simulated="false"} == 0 and on (job, instance) rtm10_broker_connected == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.station }} is offline or silent."

      - alert: Rtm10Alarm
        expr: rtm10_alarm{simulated="false"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} has the alarm {{ $labels.code }}."

      # An unknown TEC is an absent series, so this asks for absence. Warming up is no fault.
      - alert: Rtm10NoTec
        expr: rtm10_warm_up_ratio{simulated="false"} == 1 unless rtm10_tec_tecu
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is online but gives no TEC."

      - alert: Rtm10SlowWarmUp
        expr: rtm10_warm_up_ratio{simulated="false"} < 1
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} has not found its first TEC in 12 hours."

      - alert: Rtm10HighTec
        expr: >-
          rtm10_tec_tecu{simulated="false"} > 60
          unless ignoring (flag) rtm10_result_flag{flag=~"ambiguous|disturbed|implausible"}
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "TEC over {{ $labels.station }} is above 60 TECU."
