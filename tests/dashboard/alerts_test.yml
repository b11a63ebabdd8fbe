rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: each fault raises its own alert; warming up, simulation and a doubtful TEC do not
    interval: 1m
    input_series:
      - {series: 'up{job="rtm10"}', values: 1x800}
      - {series: rtm10_broker_connected, values: 1x800}
      - {series: 'rtm10_station_up{station="down",simulated="false"}', values: 0x800}
      - {series: 'rtm10_station_up{station="demo",simulated="true"}', values: 0x800}
      - {series: 'rtm10_alarm{station="jam",simulated="false",code="feed"}', values: 1x800}
      - {series: 'rtm10_warm_up_ratio{station="cold",simulated="false"}', values: 0.5x800}
      - {series: 'rtm10_warm_up_ratio{station="blind",simulated="false"}', values: 1x800}
      - {series: 'rtm10_warm_up_ratio{station="storm",simulated="false"}', values: 1x800}
      - {series: 'rtm10_tec_tecu{station="storm",simulated="false"}', values: 70x800}
      - {series: 'rtm10_tec_tecu{station="wrap",simulated="false"}', values: 70x800}
      - {series: 'rtm10_result_flag{station="wrap",simulated="false",flag="ambiguous"}', values: 1x800}
      - {series: 'rtm10_tec_tecu{station="lost",simulated="false"}', values: 70x800}
      - {series: 'rtm10_result_flag{station="lost",simulated="false",flag="implausible"}', values: 1x800}
      - {series: 'rtm10_tec_tecu{station="noisy",simulated="false"}', values: 70x800}
      - {series: 'rtm10_result_flag{station="noisy",simulated="false",flag="disturbed"}', values: 1x800}
    promql_expr_test:
      - expr: count by (alertname, station) (ALERTS{alertstate="firing"})
        eval_time: 1h
        exp_samples:
          - {labels: '{alertname="Rtm10StationDown",station="down"}', value: 1}
          - {labels: '{alertname="Rtm10Alarm",station="jam"}', value: 1}
          - {labels: '{alertname="Rtm10NoTec",station="blind"}', value: 1}
          - {labels: '{alertname="Rtm10HighTec",station="storm"}', value: 1}
      - expr: count by (station) (ALERTS{alertstate="firing",alertname="Rtm10SlowWarmUp"})
        eval_time: 13h
        exp_samples:
          - {labels: '{station="cold"}', value: 1}

  - name: a lost broker or dashboard is not blamed on the stations
    interval: 1m
    input_series:
      - {series: 'up{job="rtm10"}', values: 0x60}
      - {series: rtm10_broker_connected, values: 0x60}
      - {series: 'rtm10_station_up{station="north",simulated="false"}', values: 0x60}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 1h
        exp_samples:
          - {labels: '{alertname="Rtm10DashboardDown"}', value: 1}
          - {labels: '{alertname="Rtm10BrokerUnreachable"}', value: 1}
