# Prometheus alert rules. RingwayDown expects the scrape job to be named ringway.
groups:
  - name: ringway
    rules:
      - alert: RingwayDown
        expr: up{job="ringway"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped, or one of its threads is stuck."

      - alert: RingwayHasNoControlPlane
        expr: ringway_associations == 0 and ringway_draining == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No control plane is associated with {{ $labels.instance }}. See show peers."

      - alert: RingwayPathFailed
        expr: ringway_alarms > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} failures of the kind {{ $labels.kind }}. See show alarms."

      - alert: RingwayIpsecTunnelDown
        expr: ringway_ipsec_tunnels{state="down"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The tunnel {{ $labels.name }} of {{ $labels.instance }} is down. See show ipsec."

      - alert: RingwayLosesPackets
        expr: rate(ringway_dropped_packets_total{reason=~"socket_overrun|tun_overrun|handoff_full|send_failed"}[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} loses packets to {{ $labels.reason }}. See top."

      - alert: RingwayRefusesSessions
        expr: >-
          rate(ringway_pfcp_messages_total{message="session_establishment_response", event="denied"}[5m])
          > ignoring (event)
          0.05 * rate(ringway_pfcp_messages_total{message="session_establishment_response", event="accepted"}[5m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses establishments. See monitor protocol pfcp."

      - alert: RingwayOverloaded
        expr: ringway_overload_reduction_percent > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} asks its control planes to hold back. See show load."

      - alert: RingwayNearlyFull
        expr: ringway_sessions > 0.9 * ringway_sessions_limit
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is above 90% of max_sessions."

      - alert: RingwayUsageBacklog
        expr: ringway_usage_backlog > 0.5 * ringway_usage_backlog_limit
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Usage reports pile up in {{ $labels.instance }}. See show charging."

      - alert: RingwayUsageAtRisk
        expr: ringway_usage_record_file_failing == 1 or ringway_usage_balanced == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write usage down, or its ledger does not add up. See show charging."

      - alert: RingwayStoreFailing
        expr: ringway_store_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use its store. See show redundancy."

      - alert: RingwayReloadFailed
        expr: ringway_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its configuration, and would not start with it. See show status."
