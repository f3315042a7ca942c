# For `promtool test rules`: instance a is well, and b is not.
rule_files: [../../deploy/monitoring/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'ringway_associations{instance="a"}', values: 0x20}
      - {series: 'ringway_draining{instance="a"}', values: 1x20}
      - {series: 'ringway_associations{instance="b"}', values: 0x20}
      - {series: 'ringway_draining{instance="b"}', values: 0x20}
      - {series: 'ringway_dropped_packets_total{instance="a", reason="bit_rate"}', values: 0+6000x20}
      - {series: 'ringway_dropped_packets_total{instance="b", reason="tun_overrun"}', values: 0+6000x20}
      - series: ringway_pfcp_messages_total{instance="a", message="session_establishment_response", event="accepted"}
        values: 0+100x20
      - series: ringway_pfcp_messages_total{instance="a", message="session_establishment_response", event="denied"}
        values: 0+1x20
      - series: ringway_pfcp_messages_total{instance="b", message="session_establishment_response", event="accepted"}
        values: 0x20
      - series: ringway_pfcp_messages_total{instance="b", message="session_establishment_response", event="denied"}
        values: 0+1x20
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="RingwayHasNoControlPlane", instance="b"}', value: 1}
          - {labels: '{alertname="RingwayLosesPackets", instance="b"}', value: 1}
          - {labels: '{alertname="RingwayRefusesSessions", instance="b"}', value: 1}
