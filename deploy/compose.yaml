# Needs POSTGRES_PASSWORD, REDIS_PASSWORD and GRAFANA_PASSWORD, and a token; see docs/deployment.md.
name: fitd

x-fitd: &fitd
  build: ..
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    FITD_DATABASE: postgresql://fitd:${POSTGRES_PASSWORD:?set it in deploy/.env}@postgres/fitd
    FITD_BROKER: redis://:${REDIS_PASSWORD:?set it in deploy/.env}@redis:6379/0
  depends_on:
    postgres:
      condition: service_healthy
    redis:
      condition: service_started

services:
  server:
    <<: *fitd
    command: [server]
    ports: ["50051:50051"]

  worker:
    <<: *fitd
    command: [worker, --workers=1]
    healthcheck:
      disable: true
    deploy:
      replicas: 2

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: fitd
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      # By TCP, since the server that sets up a new database listens only on a socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=fitd]
      interval: 2s
      retries: 60

  # It holds only wake-ups, so it keeps nothing on disk.
  redis:
    image: redis:7.4
    restart: unless-stopped
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set it in deploy/.env}"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    volumes: [./prometheus:/etc/prometheus:ro, prometheus:/prometheus]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

volumes:
  postgres:
  prometheus:
  grafana:
