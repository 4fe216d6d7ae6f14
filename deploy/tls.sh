#!/usr/bin/env bash
# Makes a key for one cluster, and the Dask settings that require it:  deploy/tls.sh FOLDER
# Then set DASK_CONFIG=FOLDER wherever the service, the scheduler or a worker starts. A key already there is kept.
set -euo pipefail

umask 077
mkdir -p "${1:?Name a folder that every node can see.}"
cd "$1"
if [[ ! -s key.pem || ! -s certificate.pem ]]; then
    # The certificate is its own authority, so only holders of this key can join.
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 3650 -subj /CN=basketry \
        -keyout key.pem -out certificate.pem
fi
here=${PWD//\'/\'\'}
cat > tls.yaml << END
distributed:
  comm:
    require-encryption: true
    default-scheme: tls
    tls:
      ca-file: '$here/certificate.pem'
      scheduler: {cert: '$here/certificate.pem', key: '$here/key.pem'}
      worker: {cert: '$here/certificate.pem', key: '$here/key.pem'}
      client: {cert: '$here/certificate.pem', key: '$here/key.pem'}
END
