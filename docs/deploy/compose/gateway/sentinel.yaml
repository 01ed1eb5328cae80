# The gateway of compose.yaml. It reloads when you save this file.
listen:
  host: 0.0.0.0
  port: 8080

agents:
  - name: echo
    url: http://127.0.0.1:9000
    translate: true

security:
  auth:
    mode: api-key
    schemes:
      - api_key:
          secret: ${SENTINEL_API_KEY}

storage:
  dir: /var/lib/sentinel

telemetry:
  otlp:
    endpoint: http://collector:4318
