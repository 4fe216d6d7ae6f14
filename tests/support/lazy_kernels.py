"""A Dask preload for test workers that need few kernels or none: each is loaded on first use instead."""

from basketry_service.cluster import worker_setup

ENVIRONMENT = {"DASK_DISTRIBUTED__WORKER__PRELOAD": f"[{__name__!r}]"}


def dask_setup(worker):
    worker_setup.warm_kernels = lambda on_start: {}
