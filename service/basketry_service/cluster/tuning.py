"""Fits Dask, in this process and the workers that it spawns, to a long-lived service."""

import logging
from pathlib import Path

import dask.config
import distributed  # noqa: F401  (installs the defaults and the log handler that are replaced here)


def tune_dask() -> None:
    """Changes defaults only, so the user's own Dask settings still hold."""
    for settings in dask.config.collect_yaml([str(Path(__file__).with_name("dask.yaml"))]):
        dask.config.update_defaults(settings)


def adopt_dask_logs() -> None:
    """Dask prints through handlers of its own, past the service's format and level."""
    for name in ("distributed", "distributed.client", "bokeh", "tornado", "tornado.application"):
        logging.getLogger(name).handlers.clear()
        logging.getLogger(name).propagate = True
    logging.getLogger("distributed").setLevel(logging.NOTSET)
