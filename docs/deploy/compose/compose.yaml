# The gateway in front of a demo agent, with a collector, Prometheus and Grafana.
# Put SENTINEL_API_KEY and GRAFANA_PASSWORD in .env, and run `docker compose up`. Ports open on this machine only.
name: sentinel

x-restricted: &restricted
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-build: &build
  context: ../../..
  dockerfile: docs/deploy/Dockerfile

services:
  gateway:
    <<: *restricted
    build: *build
    environment:
      SENTINEL_API_KEY: ${SENTINEL_API_KEY:?set it to a long random string}
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./gateway:/etc/sentinel:ro # the directory, so that the gateway sees a file that an editor replaces
      - gateway:/var/lib/sentinel
    healthcheck:
      test: [CMD, sentinel, healthcheck]
      interval: 10s
    stop_grace_period: 40s # listen.shutdown_timeout, and ten seconds
    mem_limit: 640m

  # Replace this with your own agent, and publish no port of it.
  agent:
    <<: *restricted
    build: *build
    command: [demo, agent, --host, 0.0.0.0, --port, "9000"]

  collector:
    <<: *restricted
    image: otel/opentelemetry-collector-contrib:0.165.0
    command: [--config, /etc/collector.yaml]
    user: "0" # a new volume belongs to root
    environment:
      COLLECTOR_HTTP: 0.0.0.0:4318
      COLLECTOR_METRICS: 0.0.0.0:8889
      COLLECTOR_DIR: /data
    volumes:
      - ../../../telemetry/collector.yaml:/etc/collector.yaml:ro
      - collector:/data

  prometheus:
    <<: *restricted
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../../../telemetry/alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - prometheus:/prometheus

  grafana:
    <<: *restricted
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for the user admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/sentinel.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    ports: ["127.0.0.1:3000:3000"]
    tmpfs: [/tmp]
    volumes:
      - ./grafana-datasource.yaml:/etc/grafana/provisioning/datasources/sentinel.yaml:ro
      - ./grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/sentinel.yaml:ro
      - ../../../telemetry/dashboard.json:/etc/grafana/dashboards/sentinel.json:ro
      - grafana:/var/lib/grafana

volumes:
  gateway:
  collector:
  prometheus:
  grafana:
