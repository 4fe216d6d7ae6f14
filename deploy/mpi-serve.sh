#!/usr/bin/env bash
# Serves on an MPI cluster until stopped:  deploy/mpi-serve.sh RANKS [flags of basketry serve]
# Rank 0 schedules and the others work. Run it in a folder that every node can see.
# INTERFACE is the network that joins the nodes, such as ib0; the default suits a single machine.
set -euo pipefail

ranks=$1
shift
scheduler_file=$PWD/basketry-scheduler-$$.json

# In a session of its own, the cluster misses a signal to the whole group, and outlasts the service's drain.
setsid ${MPIEXEC:-mpiexec} -n "$ranks" \
    dask-mpi --scheduler-file "$scheduler_file" --scheduler-port 0 --interface "${INTERFACE:-lo}" \
    --dashboard-address 127.0.0.1:0 --nthreads 1 --worker-class distributed.Worker >&2 &
cluster=$!
basketry serve --scheduler-file "$scheduler_file" "$@" &
service=$!

# The service goes first, so that it can finish the requests that it has.
trap 'trap "" INT TERM; kill "$service" || true; wait "$service" || true; kill "$cluster" || true; rm -f "$scheduler_file"' EXIT
wait -n
