# Dask settings that suit Basketry. Clusters that it starts have them; give them to a cluster of your own
# by pointing DASK_CONFIG at this file.
distributed:
  admin:
    # Dask would keep its last thousand messages, requests included.
    low-level-log-length: 0
    # At Dask's own rates, watching itself takes a fifth of a core from a two-worker machine.
    tick:
      interval: 500ms
    system-monitor:
      interval: 1s
  scheduler:
    # A task that waits behind a long one should not wait a second for an idle worker to take it.
    work-stealing-interval: 100ms
    # The runner tries a round once more, so a task that kills workers takes six of them in all.
    allowed-failures: 2
  worker:
    memory:
      # Tasks are sized to fit before they are sent, so this look is only a backstop.
      monitor-interval: 250ms
    profile:
      # The sampling profiler sees nothing inside kernels, and takes the GIL a hundred times a second.
      enabled: false
  nanny:
    pre-spawn-environ:
      # Dask's default makes every array of some size fault in fresh pages.
      MALLOC_TRIM_THRESHOLD_: null
