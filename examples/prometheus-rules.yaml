# Alerts for yangbridge. In prometheus.yml:
#
#   rule_files: [prometheus-rules.yaml]
#   scrape_configs:
#     - job_name: yangbridge
#       static_configs: [{targets: ["127.0.0.1:8639"]}]
groups:
  - name: yangbridge
    rules:
      - alert: YangbridgeDown
        expr: up{job="yangbridge"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The gateway {{ $labels.instance }} does not answer."

      - alert: YangbridgeStoreNotReady
        expr: yangbridge_store_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The store of {{ $labels.instance }} is full or out of reach."

      - alert: YangbridgeSourceDown
        expr: yangbridge_source_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The source {{ $labels.device }} is down. The status page has its last error."

      - alert: YangbridgeSourceGap
        expr: increase(yangbridge_source_unfilled_gaps_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Events of {{ $labels.device }} may be lost. Its yangbridge:source-state events say when."

      # These three reasons lose nothing that was asked for.
      - alert: YangbridgeEventsDropped
        expr: increase(yangbridge_events_dropped_total{reason!~"duplicate|filtered|before-first-contact"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has dropped input as {{ $labels.reason }}."

      - alert: YangbridgeEventsRefused
        expr: increase(yangbridge_events_refused_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps refusing events as {{ $labels.reason }}."

      - alert: YangbridgeEventsUndecodable
        expr: increase(yangbridge_events_undecodable_total[10m]) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has stored messages that it cannot parse, as yangbridge:undecodable-event."

      - alert: YangbridgeSubscriptionInvalid
        expr: yangbridge_subscriptions_invalid > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has an invalid configured subscription. The status page says why."

      - alert: YangbridgeReceiverDown
        expr: yangbridge_receivers{state=~"connecting|disconnected"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a receiver that stays {{ $labels.state }}."

      - alert: YangbridgeReceiverSuspended
        expr: yangbridge_receivers_suspended > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a suspended receiver, which is missing events."

      # A replay starts with a large lag too, but that shrinks.
      - alert: YangbridgeReceiverFallingBehind
        expr: yangbridge_receiver_max_lag_records > 10000 and deriv(yangbridge_receiver_max_lag_records[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A receiver of {{ $labels.instance }} reads more slowly than events arrive."
