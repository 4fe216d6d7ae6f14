# docker compose -f docker-compose.yml -f deploy/compose-tls.yml up --build
# Encrypts Dask's traffic, and admits only holders of a key that the first start makes in the `tls` volume.

x-tls: &tls
  volumes: ["tls:/etc/basketry:ro"]
  depends_on:
    key:
      condition: service_completed_successfully

services:
  key:
    build:
      context: .
      dockerfile: deploy/Dockerfile
    command: [tls.sh, /etc/basketry]
    volumes: ["tls:/etc/basketry"]
    cap_drop: [ALL]

  scheduler:
    <<: *tls
    environment:
      DASK_CONFIG: /etc/basketry

  worker:
    <<: *tls
    environment:
      DASK_CONFIG: /etc/basketry
      DASK_SCHEDULER_ADDRESS: tls://scheduler:8786

  api:
    <<: *tls
    environment:
      DASK_CONFIG: /etc/basketry
      BASKETRY_SCHEDULER: tls://scheduler:8786

volumes:
  tls:
