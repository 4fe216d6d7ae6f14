#!/usr/bin/env bash
# Prices a file on four nodes and exits:  qsub -v FILE=book.json deploy/pbs-batch.sh
# Rank 0 schedules; every other rank is a worker with ompthreads threads.
# INTERFACE is the network that joins the nodes.
#PBS -N basketry
#PBS -l select=4:ncpus=32:mpiprocs=8:ompthreads=4
#PBS -l walltime=01:00:00
#PBS -V
set -euo pipefail

cd "$PBS_O_WORKDIR"
${MPIEXEC:-mpiexec} -n "$(wc -l < "$PBS_NODEFILE")" \
    basketry mpi "$FILE" --interface "${INTERFACE:-ib0}" --threads "$OMP_NUM_THREADS" \
    > "basketry-$PBS_JOBID.json"
