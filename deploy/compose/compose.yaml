# Rowgate with PostgreSQL and Prometheus. Set the variables below, put your service on the network
# `services` under the name `kpi`, and run: docker compose up --build

name: rowgate

services:
  rowgate:
    build: { context: ../.., dockerfile: deploy/Dockerfile }
    environment:
      ROWGATE_TENANT_ID: ${ROWGATE_TENANT_ID:?}
      ROWGATE_CLIENT_ID: ${ROWGATE_CLIENT_ID:?}
      ROWGATE_CLIENT_SECRET: ${ROWGATE_CLIENT_SECRET:?}
      ROWGATE_ADMIN_GROUP: ${ROWGATE_ADMIN_GROUP:?}
      ROWGATE_SECRET_KEY: ${ROWGATE_SECRET_KEY:?try openssl rand -hex 32}
      ROWGATE_DATABASE_URL: postgres://rowgate:${POSTGRES_PASSWORD:?letters and digits only}@postgres/rowgate
    volumes:
      - ./rowgate.toml:/etc/rowgate/rowgate.toml:ro
      - ../../config/kpi/policy.toml:/etc/rowgate/policy.toml:ro
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9090:9090"]
    networks: [default, database, services]
    depends_on:
      postgres: { condition: service_healthy }
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 40s
    restart: unless-stopped

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: rowgate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=rowgate]
      interval: 2s
      retries: 30
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes: ["../prometheus:/etc/prometheus:ro"]
    ports: ["127.0.0.1:9091:9090"]
    restart: unless-stopped

# Nothing but Rowgate reaches these two.
networks:
  database: { internal: true }
  services: { internal: true }

volumes:
  database: {}
