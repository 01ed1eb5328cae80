# An OpenTelemetry Collector for Sentinel: otelcol-contrib --config collector.yaml
# It offers the metrics to Prometheus, and keeps spans and decisions in files.
# To send those to a backend instead, add its exporter to the two pipelines.

receivers:
  otlp: # with no TLS or authentication; add both before listening beyond this machine
    protocols:
      grpc:
        endpoint: ${env:COLLECTOR_GRPC:-127.0.0.1:4317}
      http:
        endpoint: ${env:COLLECTOR_HTTP:-127.0.0.1:4318}

processors:
  memory_limiter: # the gateway retries what this refuses, and counts what it then has to drop
    check_interval: 1s
    limit_mib: 512

exporters:
  prometheus:
    endpoint: ${env:COLLECTOR_METRICS:-127.0.0.1:8889}
    metric_expiration: 1m # four exports; a gateway that has gone must not look healthy for long
  file/spans:
    path: ${env:COLLECTOR_DIR:-.}/spans.jsonl
    rotation: &rotation
      max_megabytes: 100
      max_backups: 10
  file/decisions:
    path: ${env:COLLECTOR_DIR:-.}/decisions.jsonl
    rotation: *rotation

service:
  telemetry:
    metrics:
      level: none # the collector's own, which would take one more port
  pipelines:
    traces:
      receivers: [otlp]
      processors: [memory_limiter]
      exporters: [file/spans]
    logs:
      receivers: [otlp]
      processors: [memory_limiter]
      exporters: [file/decisions]
    metrics:
      receivers: [otlp]
      processors: [memory_limiter]
      exporters: [prometheus]
