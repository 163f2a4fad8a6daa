# See docs/operations.md. Settings and secrets come from deploy/.env; env.example lists them.
name: tcg-indices

x-program: &program
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  environment:
    TCG_INDICES_DATABASE_URL: postgresql://indices@postgres/indices
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
    TCG_INDICES_BROKER_URL: ${TCG_INDICES_BROKER_URL:-}
    TCG_INDICES_SOURCE_PASSWORD: ${TCG_INDICES_SOURCE_PASSWORD:-}
    CMC_API_KEY: ${CMC_API_KEY:-}
    # A name with no value is passed on only where it is set.
    TCG_INDICES_ALERT_URL:
    TCG_INDICES_POLL_SECONDS:
    TCG_INDICES_TCGCSV_URL:
    TCG_INDICES_MTGJSON_URL:
    TCG_INDICES_ECB_URL:
    TCG_INDICES_STORAGE_URL:
    AWS_ACCESS_KEY_ID:
    AWS_SECRET_ACCESS_KEY:
    AWS_SESSION_TOKEN:
    AWS_REGION:
    AWS_DEFAULT_REGION:
    AWS_ENDPOINT_URL:
  volumes:
    - state:/state
    # In the short form, Compose would take `data` for the name of a volume.
    - type: bind
      source: ${SOURCE_FOLDER:?set it in deploy/.env}
      target: /source
      read_only: true
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: indices
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username indices
      interval: 3s
      retries: 20

  # The Dagster UI has no login, so it is open to this machine alone.
  dagster:
    <<: *program
    command: ui --host 0.0.0.0
    ports:
      - 127.0.0.1:3000:3000
    stop_grace_period: 1m

  pages:
    <<: *program
    command: serve --host 0.0.0.0
    ports:
      - 127.0.0.1:8000:8000

  redis:
    image: redis:7
    profiles: [workers]
    restart: unless-stopped
    command: [redis-server, --save, ""]

  worker:
    <<: *program
    profiles: [workers]
    command: worker
    deploy:
      replicas: ${WORKERS:-2}

volumes:
  postgres:
  state:
