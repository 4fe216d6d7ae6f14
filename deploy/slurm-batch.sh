#!/usr/bin/env bash
# Prices a file on four nodes and exits:  sbatch deploy/slurm-batch.sh book.json
# Further words go to `basketry mpi`:      sbatch deploy/slurm-batch.sh trades.csv --market market.csv
# Rank 0 schedules; every other rank is a worker with --cpus-per-task threads.
# INTERFACE is the network that joins the nodes.
#SBATCH --job-name=basketry
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
set -euo pipefail

# Your site may prefer srun to mpiexec.
${MPIEXEC:-mpiexec} -n "$SLURM_NTASKS" \
    basketry mpi "$@" --interface "${INTERFACE:-ib0}" --threads "$SLURM_CPUS_PER_TASK" \
    > "basketry-$SLURM_JOB_ID.json"
