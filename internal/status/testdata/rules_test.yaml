# For promtool test rules. The gateway "well" raises no alert, and "ill" raises each, from minute 10 on.
rule_files: [../../../examples/prometheus-rules.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="yangbridge",instance="well"}', values: "1x10 0 1x30"}
      - {series: 'up{job="other",instance="well"}', values: "0x40"}
      - {series: 'yangbridge_store_ready{instance="well"}', values: "1x40"}
      - {series: 'yangbridge_source_connected{instance="well",device="r1"}', values: "1x8 0x3 1x30"}
      - {series: 'yangbridge_source_unfilled_gaps_total{instance="well",device="r1"}', values: "3x10 0x30"}
      - {series: 'yangbridge_events_dropped_total{instance="well",reason="duplicate"}', values: "0+5x40"}
      - {series: 'yangbridge_events_dropped_total{instance="well",reason="filtered"}', values: "0+5x40"}
      - {series: 'yangbridge_events_refused_total{instance="well",reason="invalid"}', values: "0x10 1x30"}
      - {series: 'yangbridge_events_undecodable_total{instance="well"}', values: "7x40"}
      - {series: 'yangbridge_subscriptions_invalid{instance="well"}', values: "0x40"}
      - {series: 'yangbridge_receivers{instance="well",state="active"}', values: "9x40"}
      - {series: 'yangbridge_receivers_suspended{instance="well"}', values: "0x10 1 0x30"}
      - {series: 'yangbridge_receiver_max_lag_records{instance="well"}', values: "900000-20000x40"}

      - {series: 'up{job="yangbridge",instance="ill"}', values: "1x9 0x30"}
      - {series: 'yangbridge_store_ready{instance="ill"}', values: "1x9 0x30"}
      - {series: 'yangbridge_source_connected{instance="ill",device="r1"}', values: "1x9 0x30"}
      - {series: 'yangbridge_source_unfilled_gaps_total{instance="ill",device="r1"}', values: "0x9 1+1x30"}
      - {series: 'yangbridge_events_dropped_total{instance="ill",reason="overload"}', values: "0x9 1+1x30"}
      - {series: 'yangbridge_events_refused_total{instance="ill",reason="access-denied"}', values: "0x9 1+1x30"}
      - {series: 'yangbridge_events_undecodable_total{instance="ill"}', values: "0x9 1+1x30"}
      - {series: 'yangbridge_subscriptions_invalid{instance="ill"}', values: "0x9 1x30"}
      - {series: 'yangbridge_receivers{instance="ill",state="connecting"}', values: "0x9 1x30"}
      - {series: 'yangbridge_receivers_suspended{instance="ill"}', values: "0x9 1x30"}
      - {series: 'yangbridge_receiver_max_lag_records{instance="ill"}', values: "0x9 20000+500x30"}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing",instance="well"}[40m])
        eval_time: 40m
        exp_samples: []
      - expr: count_over_time(ALERTS[9m])
        eval_time: 8m
        exp_samples: []
      - expr: count(ALERTS{alertstate="firing",instance="ill"})
        eval_time: 12m
        exp_samples: [{labels: "{}", value: 6}]
    alert_rule_test:
      - alertname: YangbridgeDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical, job: yangbridge}
            exp_annotations: {summary: "The gateway ill does not answer."}
      - alertname: YangbridgeStoreNotReady
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical}
            exp_annotations: {summary: "The store of ill is full or out of reach."}
      - alertname: YangbridgeSourceDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, device: r1}
            exp_annotations: {summary: "The source r1 is down. The status page has its last error."}
      - alertname: YangbridgeSourceGap
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, device: r1}
            exp_annotations: {summary: "Events of r1 may be lost. Its yangbridge:source-state events say when."}
      - alertname: YangbridgeEventsDropped
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, reason: overload}
            exp_annotations: {summary: "ill has dropped input as overload."}
      - alertname: YangbridgeEventsRefused
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, reason: access-denied}
            exp_annotations: {summary: "ill keeps refusing events as access-denied."}
      - alertname: YangbridgeEventsUndecodable
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: ill, severity: info}
            exp_annotations: {summary: "ill has stored messages that it cannot parse, as yangbridge:undecodable-event."}
      - alertname: YangbridgeSubscriptionInvalid
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations: {summary: "ill has an invalid configured subscription. The status page says why."}
      - alertname: YangbridgeReceiverDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, state: connecting}
            exp_annotations: {summary: "ill has a receiver that stays connecting."}
      - alertname: YangbridgeReceiverSuspended
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations: {summary: "ill has a suspended receiver, which is missing events."}
      - alertname: YangbridgeReceiverFallingBehind
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations: {summary: "A receiver of ill reads more slowly than events arrive."}
