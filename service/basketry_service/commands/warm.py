"""Compile the kernels ahead of time.

Later commands, and workers that share this machine's kernel cache and CPU type, then start in seconds.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from dask.system import CPU_COUNT

from basketry.numerics.kernel_cache import cache_root
from basketry_service.cluster.warming import KERNEL_SETS, warm_method


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> int:
    print(f"Compiling into {cache_root()}. The first time takes a few minutes.", file=sys.stderr)
    failed = False
    with ProcessPoolExecutor(min(CPU_COUNT, len(KERNEL_SETS)), get_context("spawn")) as pool:
        for name, failure in zip(KERNEL_SETS, pool.map(warm_method, KERNEL_SETS), strict=True):
            print(f"{name}: {failure or 'ready'}", flush=True)
            failed |= failure is not None
    return int(failed)
