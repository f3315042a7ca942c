# A sample policy. Name it in the configuration, as "policy: {file: policy.yaml}". docs/policy.md has every key.

rulebases:
  - name: consumer
    rules: [dns, no-smtp, video, messaging, internet]

rules:
  - name: dns
    priority: 10
    filters:
      - permit out udp from any 53 to assigned
      - permit out tcp from any 53 to assigned
    rating_group: 1

  - name: no-smtp
    priority: 20
    filters: permit out tcp from any 25 to assigned
    far: 1
    force_far: true

  - name: video
    priority: 30
    application: video
    rating_group: 20
    qers: 1

  - name: messaging
    priority: 40
    application: messaging
    rating_group: 30

  - name: internet
    rating_group: 100

  # In no rulebase: the control plane activates it by name.
  - name: trial
    urrs: 200

applications:
  - id: video
    domains: [video.example.com, "*.videocdn.example.net"]
    urls: http://www.example.com/clips/
    filters: permit out ip from 198.51.100.128/25 to assigned

  - id: messaging   # the control plane provisions its PFDs

fars:
  - {id: 1, action: drop}
  - {id: 2, redirect: "http://top-up.example.net/"}

qers:
  - {id: 1, downlink: {mbr: 4Mbps}}

urrs:
  - {id: 20, rating_group: 20, measure: [volume, duration], report: [start, stop], inactivity_time: 30s}
  - {id: 100, rating_group: 100, volume_threshold: 100MB, period: 1h}
  - {id: 200, volume_quota: 50MB, quota_far: 2}
