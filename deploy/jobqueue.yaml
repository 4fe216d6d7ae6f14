# Jobs for `basketry serve --queue slurm|pbs|sge|lsf`. Keep your system's section, fit it to your site, and put
# the file in ~/.config/dask/ or name it in DASK_CONFIG. Each job runs `processes` workers, and each worker gives
# its share of `cores` to numba. dask-jobqueue's documentation lists the other keys.
jobqueue:
  slurm:
    cores: 32
    processes: 8
    memory: 120GB
    walltime: "04:00:00"
    queue: compute
    interface: ib0
    log-directory: basketry-logs

  pbs:
    cores: 32
    processes: 8
    memory: 120GB
    walltime: "04:00:00"
    queue: workq
    interface: ib0
    log-directory: basketry-logs

  sge:
    cores: 32
    processes: 8
    memory: 120GB
    walltime: "04:00:00"
    queue: all.q
    interface: ib0
    log-directory: basketry-logs
    # Your site's names for memory and for cores on one node, if not mem_free and smp.
    resource-spec: m_mem_free=3750M
    job-extra-directives: ["-pe smp 32"]

  lsf:
    cores: 32
    processes: 8
    memory: 120GB
    walltime: "04:00"
    queue: normal
    interface: ib0
    log-directory: basketry-logs
    lsf-units: mb
    use-stdin: true
