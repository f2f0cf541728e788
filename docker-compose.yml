# One server:    docker compose up -d
# A fleet:       docker compose --profile fleet up -d proxy
# Conformance:   docker compose --profile conformance run conformance
#
# docs/reference/deploying.md lists the variables. Compose reads them for every profile, so none is marked
# as required here; a service of the fleet refuses to start without its own.

x-stanford: &stanford
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Requests in flight get 20 seconds.
  stop_grace_period: 30s

x-replica: &replica
  <<: *stanford
  profiles: [fleet]
  restart: unless-stopped
  environment:
    STANFORD_OWNER_KEY: ${STANFORD_OWNER_KEY:-}
    STANFORD_SECRETS_KEY: ${STANFORD_SECRETS_KEY:-}
    STANFORD_LOG_FORMAT: json
    STANFORD_TRUSTED_PROXIES: 172.29.83.10
    STANFORD_DATABASE_URL: postgresql://stanford@postgres:5432/stanford
    # Outside the URL, a password needs no escaping.
    PGPASSWORD: ${FLEET_DATABASE_PASSWORD:-}
    STANFORD_STORAGE_URL: s3://stanford
    STANFORD_S3_ENDPOINT: http://s3:8333
    STANFORD_S3_ACCESS_KEY_ID: stanford
    STANFORD_S3_SECRET_ACCESS_KEY: ${FLEET_S3_SECRET:-}
  volumes:
    - backup:/backup
  depends_on:
    postgres: {condition: service_healthy}
    s3: {condition: service_healthy}

services:
  server:
    <<: *stanford
    restart: unless-stopped
    environment:
      STANFORD_OWNER_KEY: ${STANFORD_OWNER_KEY:-}
      STANFORD_SECRETS_KEY: ${STANFORD_SECRETS_KEY:-}
      STANFORD_TLS_SELF_SIGNED: "true"
      STANFORD_TLS_NAMES: ${STANFORD_TLS_NAMES:-}
    ports:
      - "${SERVER_PORT:-8443}:8000"
    volumes:
      - data:/data
      - backup:/backup

  replica-1:
    <<: *replica
    networks:
      fleet: {ipv4_address: 172.29.83.11}

  replica-2:
    <<: *replica
    networks:
      fleet: {ipv4_address: 172.29.83.12}

  proxy:
    profiles: [fleet]
    image: nginx:stable-alpine
    restart: unless-stopped
    command: [nginx, -c, /deploy/nginx.conf, -g, "daemon off;"]
    ports:
      - "${FLEET_PORT:-443}:443"
    volumes:
      - ./deploy:/deploy:ro
      - ${FLEET_TLS_DIR:-./tls}:/tls:ro
    networks:
      fleet: {ipv4_address: 172.29.83.10}
    depends_on: [replica-1, replica-2]

  postgres:
    profiles: [fleet]
    image: postgres:16
    restart: unless-stopped
    shm_size: 256m
    environment:
      POSTGRES_USER: stanford
      POSTGRES_PASSWORD: ${FLEET_DATABASE_PASSWORD:-}
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, stanford]
      interval: 5s
      start_period: 60s
    volumes:
      - postgres:/var/lib/postgresql/data
    networks: [fleet]

  s3:
    profiles: [fleet]
    image: chrislusf/seaweedfs:4.48
    restart: unless-stopped
    entrypoint: [sh, /deploy/s3.sh]
    command: [-volume.minFreeSpace=200MiB]
    environment:
      AWS_ACCESS_KEY_ID: stanford
      AWS_SECRET_ACCESS_KEY: ${FLEET_S3_SECRET:-}
    healthcheck:
      test: [CMD, test, -f, /tmp/ready]
      interval: 5s
      start_period: 120s
    stop_grace_period: 30s
    volumes:
      - ./deploy:/deploy:ro
      - s3:/data
    networks: [fleet]

  conformance:
    <<: *stanford
    profiles: [conformance]
    # Starts the demo, runs the suite against it, and exits with the suite's result.
    entrypoint: [python, /scripts/conformance.py]
    healthcheck: {disable: true}
    volumes:
      - ./scripts:/scripts:ro

networks:
  fleet:
    ipam:
      config:
        # The proxy and the replicas have fixed addresses, outside the range that is handed out.
        - subnet: 172.29.83.0/24
          ip_range: 172.29.83.128/25

volumes:
  backup:
  data:
  postgres:
  s3:
