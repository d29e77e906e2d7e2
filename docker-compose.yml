x-tdroute: &tdroute
  build: .
  environment: &database
    TDROUTE_DATABASE_URL: postgresql://tdroute@postgres/tdroute
    PGPASSWORD: ${POSTGRES_PASSWORD:-tdroute}

services:
  postgres:
    image: postgres:17
    command: [postgres, -c, shared_buffers=512MB, -c, max_wal_size=32GB, -c, wal_buffers=64MB, -c, work_mem=64MB]
    shm_size: 512mb
    environment:
      POSTGRES_USER: tdroute
      POSTGRES_DB: tdroute
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-tdroute}
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5432}:5432
    volumes:
      - data:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the image's first-run server answers on its socket before it is ready.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, tdroute]
      interval: 2s
      retries: 30
    restart: unless-stopped

  migrate:
    <<: *tdroute
    command: [db, upgrade]
    depends_on:
      postgres:
        condition: service_healthy

  scheduler:
    <<: *tdroute
    command: [run, "--cluster=${TDROUTE_CLUSTER:-}"]
    depends_on:
      migrate:
        condition: service_completed_successfully
    healthcheck:
      test: [CMD, tdroute, status]
      interval: 30s
      start_period: 2m
    stop_grace_period: 30s
    restart: unless-stopped

  web:
    <<: *tdroute
    command: [serve, --host, 0.0.0.0, "--workers=${TDROUTE_WORKERS:-1}"]
    environment:
      <<: *database
      TDROUTE_API_TOKEN: ${TDROUTE_API_TOKEN:-}
      TDROUTE_READ_TOKEN: ${TDROUTE_READ_TOKEN:-}
    ports:
      - 127.0.0.1:${TDROUTE_PORT:-8080}:8080
    depends_on:
      migrate:
        condition: service_completed_successfully
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8080/health')"]
      interval: 30s
      start_period: 1m
    stop_grace_period: 20s
    restart: unless-stopped

  # TDROUTE_CLUSTER=tcp://dask-scheduler:8786 docker compose --profile dask up --scale dask-worker=4
  dask-scheduler:
    <<: *tdroute
    profiles: [dask]
    entrypoint: [dask, scheduler, --no-dashboard]
    environment:
      DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL: 30s
    restart: unless-stopped

  dask-worker:
    <<: *tdroute
    profiles: [dask]
    entrypoint: [dask, worker, "tcp://dask-scheduler:8786", --no-dashboard]
    depends_on:
      - dask-scheduler
    restart: unless-stopped

volumes:
  data:
