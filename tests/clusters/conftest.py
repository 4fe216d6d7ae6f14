import dask
import pytest

from basketry_service.cluster import Cluster, ClusterSettings
from tests.support import lazy_kernels
from tests.support.cluster_requests import REQUESTS, digits_on
from tests.support.processes import Processes


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture(scope="package")
def embedded():
    with (
        dask.config.set({"distributed.worker.preload": [lazy_kernels.__name__]}),
        Cluster(ClusterSettings(workers=2, dashboard="127.0.0.1:0")) as cluster,
    ):
        cluster.wait_until_ready(timeout=120)
        yield cluster


@pytest.fixture
def cluster(embedded):
    """Two embedded workers, once any that an earlier test killed are back."""
    embedded.connection.refresh()
    embedded.wait_until_ready(workers=2, timeout=120)
    return embedded


@pytest.fixture(scope="package")
def local_digits(embedded):
    embedded.wait_until_ready(timeout=120)
    return {name: digits_on(embedded.runner, body) for name, body in REQUESTS.items()}
