# One image for the scheduler, the workers and the API. Build it from the repository's root.
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/basketry \
    && /opt/basketry/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.11-slim-bookworm
# libgomp1 gives numba a threading layer that two tasks can share; curl runs the health checks, and openssl tls.sh.
# Debian drops superseded versions, so pins would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends curl libgomp1 openssl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home basketry \
    && install -d -o basketry -g basketry /etc/basketry /var/cache/basketry /var/lib/basketry
COPY --from=build /opt/basketry /opt/basketry
COPY service/basketry_service/cluster/dask.yaml /etc/dask/basketry.yaml
COPY deploy/tls.sh /usr/local/bin/
ENV PATH=/opt/basketry/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/basketry \
    PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/basketry
CMD ["basketry", "serve"]
