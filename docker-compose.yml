# A cluster on one machine: docs/clustering.md has the commands.
name: strop

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: strop
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password of letters and digits}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      # Over TCP, because the server that sets the database up listens on a socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=strop]
      interval: 2s
      retries: 30
    restart: unless-stopped

  strop:
    build: .
    deploy:
      replicas: 3
    environment:
      STROP_DATABASE_URL: postgres://strop:${POSTGRES_PASSWORD}@postgres/strop
      STROP_PUBLIC_ADDRESS: ${STROP_PUBLIC_ADDRESS:-localhost:4000}
      STROP_PUBLIC_URL: ${STROP_PUBLIC_URL:-http://localhost:8080}
      STROP_PROXY_PROTOCOL: 172.30.99.0/24
    # The first to start writes the master key and the admin token here, for all.
    volumes: [strop:/data]
    depends_on:
      postgres:
        condition: service_healthy
    stop_grace_period: 35s
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped

  haproxy:
    image: haproxy:2.6
    environment:
      STROP_BIND: 0.0.0.0
      STROP_NODE_PORT: "4000"
      STROP_HTTP_PORT: "8080"
      STROP_SERVERS: strop
      STROP_DNS: 127.0.0.11:53
    volumes: [./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro]
    ports:
      - ${STROP_PUBLISH:-127.0.0.1}:4000:4000
      - ${STROP_PUBLISH:-127.0.0.1}:8080:8080
    depends_on: [strop]
    restart: unless-stopped

networks:
  default:
    ipam:
      config:
        - subnet: 172.30.99.0/24

volumes:
  postgres:
  strop:
