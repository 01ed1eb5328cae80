# The gateway of compose.yaml. It reloads when you save this file.
listen:
  host: 0.0.0.0
  port: 8080

agents:
  - name: echo
    url: http://agent:9000
    allow_insecure: true # plain HTTP inside the stack's network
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
