# Prometheus alert rules for Sentinel. Name this file under rule_files.
groups:
  - name: sentinel
    rules:
      - alert: SentinelDown
        expr: up{job="sentinel"} == 0 or absent(sentinel_reloads_total)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A gateway cannot be scraped, or none reports.

      - alert: SentinelAuditLinesLost
        expr: increase(sentinel_records_dropped_total{output="audit"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its audit log. Its operational log has the cause."

      - alert: SentinelExportDropping
        expr: increase(sentinel_records_dropped_total{output=~"traces|logs"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops {{ $labels.output }}. Check the collector."

      - alert: SentinelHistoryDropping
        expr: increase(sentinel_records_dropped_total{output="history"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot store all its decisions: the history's database is slow or gone."

      - alert: SentinelCannotDecide
        expr: |
          sum by (job, reason) (
            rate(sentinel_decisions_total{reason=~"policy_error|storage_unavailable|replay_store_full|internal_error"}[5m])
          ) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Calls are refused with {{ $labels.reason }}."

      - alert: SentinelManyDenials
        expr: |
          sum by (job) (rate(sentinel_decisions_total{outcome="deny"}[5m]))
            > clamp_min(sum by (job) (rate(sentinel_decisions_total[5m])) / 2, 1)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Most calls are refused, at more than one a second. Look for a new rule or an attack.

      - alert: SentinelSlowPolicy
        expr: histogram_quantile(0.99, sum by (job, le) (rate(sentinel_policy_duration_seconds_bucket[5m]))) > 0.025
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One decision in a hundred takes more than 25 ms.

      - alert: SentinelAgentUnhealthy
        expr: sentinel_agent_healthy == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} sends no calls to {{ $labels.agent }}."

      - alert: SentinelInstanceUnhealthy
        expr: sentinel_instance_healthy == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} sends no calls to {{ $labels.url }}, an instance of {{ $labels.agent }}."

      - alert: SentinelAgentFailing
        expr: |
          sum by (job, agent) (rate(sentinel_decisions_total{outcome="error", reason!~"caller_left|webhook_given_up"}[5m]))
            / sum by (job, agent) (rate(sentinel_decisions_total{outcome!="deny", agent!="(registered)"}[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than 5% of the allowed calls to {{ $labels.agent }} fail."

      - alert: SentinelBundleMissing
        expr: sentinel_bundle_active == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} forwards nothing until the bundle {{ $labels.bundle }} is in force."

      - alert: SentinelBundleFailing
        expr: increase(sentinel_bundle_failures_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot update the bundle {{ $labels.bundle }}, so its policy may be out of date."

      - alert: SentinelReloadFailed
        expr: increase(sentinel_reloads_total{outcome="failed"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused a changed configuration."

      - alert: SentinelWebhooksGivenUp
        expr: increase(sentinel_webhook_deliveries_total{outcome="given_up"}[10m]) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} gave up on notifications. The audit log names their owners."

      - alert: SentinelQuotaNearlyUsedUp
        expr: max by (job, quota) (sentinel_quota_used / sentinel_quota_limit) >= 0.9
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the quota {{ $labels.quota }} is used. `sentinel quotas` shows by whom."
