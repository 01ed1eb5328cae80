# For `promtool test rules`: every alert fires on its fault, and none on a gateway that is well.
rule_files: [../../../telemetry/alerts.yaml]

tests:
  - name: all is well, after faults that passed
    interval: 1m
    input_series:
      - {series: 'up{job="sentinel"}', values: 1x30}
      - {series: 'sentinel_reloads_total{outcome="applied"}', values: 0+1x30}
      - {series: 'sentinel_reloads_total{outcome="failed"}', values: 1x30}
      - {series: 'sentinel_records_dropped_total{output="audit"}', values: 7x30}
      - {series: 'sentinel_records_dropped_total{output="logs"}', values: 7x30}
      - {series: 'sentinel_decisions_total{agent="a", outcome="allow"}', values: 0+600x30}
      - {series: 'sentinel_decisions_total{agent="a", outcome="deny", reason="forbidden"}', values: 0+120x30}
      - {series: 'sentinel_decisions_total{agent="a", outcome="error", reason="caller_left"}', values: 0+120x30}
      - {series: 'sentinel_decisions_total{agent="(registered)", outcome="error", reason="http_5xx"}', values: 0+60x30}
      - {series: 'sentinel_policy_duration_seconds_bucket{le="0.001"}', values: 0+600x30}
      - {series: 'sentinel_policy_duration_seconds_bucket{le="+Inf"}', values: 0+600x30}
      - {series: 'sentinel_agent_healthy{agent="a"}', values: 1x30}
      - {series: 'sentinel_bundle_active{bundle="b"}', values: 1x30}
      - {series: 'sentinel_bundle_failures_total{bundle="b"}', values: 0x18 1x11}
      - {series: 'sentinel_webhook_deliveries_total{outcome="retried"}', values: 0+1x30}
      - {series: 'sentinel_quota_limit{quota="q"}', values: 100x30}
      - {series: 'sentinel_quota_used{quota="q"}', values: 89x30}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 25m, exp_samples: []}

  - name: everything is wrong
    interval: 1m
    input_series:
      - {series: 'up{job="sentinel"}', values: 0x30}
      - {series: 'sentinel_reloads_total{outcome="failed"}', values: 0+1x30}
      - {series: 'sentinel_records_dropped_total{output="audit"}', values: 0+1x30}
      - {series: 'sentinel_records_dropped_total{output="logs"}', values: 0+1x30}
      - {series: 'sentinel_decisions_total{agent="a", outcome="deny", reason="policy_error"}', values: 0+600x30}
      - {series: 'sentinel_decisions_total{agent="a", outcome="error", reason="upstream_error"}', values: 0+60x30}
      - {series: 'sentinel_policy_duration_seconds_bucket{le="0.1"}', values: 0x30}
      - {series: 'sentinel_policy_duration_seconds_bucket{le="+Inf"}', values: 0+600x30}
      - {series: 'sentinel_agent_healthy{agent="a"}', values: 0x30}
      - {series: 'sentinel_bundle_active{bundle="b"}', values: 0x30}
      - {series: 'sentinel_bundle_failures_total{bundle="b"}', values: 0+1x30}
      - {series: 'sentinel_webhook_deliveries_total{outcome="given_up"}', values: 0+1x30}
      - {series: 'sentinel_quota_limit{quota="q"}', values: 100x30}
      - {series: 'sentinel_quota_used{quota="q"}', values: 90x30}
    promql_expr_test:
      - {expr: 'count(count by (alertname) (ALERTS{alertstate="firing"}))', eval_time: 25m, exp_samples: [{value: 13}]}

  - name: nothing reports
    interval: 1m
    promql_expr_test:
      - {expr: 'count(ALERTS{alertname="SentinelDown", alertstate="firing"})', eval_time: 5m, exp_samples: [{value: 1}]}
