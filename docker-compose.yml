# docker compose up --build [--scale worker=N]
# The API is then at http://127.0.0.1:8000 and the Dask dashboard at http://127.0.0.1:8787.

x-basketry: &basketry
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  # Not "on-failure": a worker that has lost its scheduler exits with status 0.
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 10s
  timeout: 5s
  retries: 3
  start_period: 30s

services:
  scheduler:
    <<: *basketry
    command: [dask, scheduler, --host, scheduler, --port, "8786", --dashboard-address, "0.0.0.0:8787"]
    # Never publish 8786: a scheduler runs any code that it is sent.
    ports: ["127.0.0.1:8787:8787"]
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:8787/health"]

  worker:
    <<: *basketry
    command: [dask, worker, --nthreads, "1", --no-dashboard, --dashboard-address, "127.0.0.1:8790"]
    environment:
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    depends_on: [scheduler]
    deploy:
      replicas: 2
    volumes: ["kernels:/var/cache/basketry"]
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:8790/health"]

  api:
    <<: *basketry
    command: [basketry, serve]
    # Compose stops services in the reverse of this order, so the workers outlast the API's drain.
    depends_on: [scheduler, worker]
    environment:
      BASKETRY_HOST: 0.0.0.0
      BASKETRY_PORT: "8000"
      BASKETRY_DATA_DIR: /var/lib/basketry
      BASKETRY_SCHEDULER: tcp://scheduler:8786
      BASKETRY_DASHBOARD: 127.0.0.1:8787
      BASKETRY_THREADS: ${BASKETRY_THREADS:-1}
      BASKETRY_API_KEYS: ${BASKETRY_API_KEYS:-}
      # Safe only while the port is published on 127.0.0.1. Set keys before you change that.
      BASKETRY_ALLOW_KEYLESS: "true"
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["jobs:/var/lib/basketry", "kernels:/var/cache/basketry"]
    stop_grace_period: 45s
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:8000/readyz"]
      # The first start compiles the kernels.
      start_period: 15m

volumes:
  jobs:
  kernels:
