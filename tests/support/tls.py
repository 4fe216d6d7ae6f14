import subprocess

from tests.support.processes import ROOT


def tls_environment(folder):
    """The variables under which Dask requires a key made for the purpose."""
    subprocess.run([ROOT / "deploy/tls.sh", folder / "tls"], check=True, capture_output=True)
    return {"DASK_CONFIG": str(folder / "tls")}


def schemes_of(http):
    cluster = http.get("/v1/cluster").json()
    addresses = [cluster["scheduler"], *(worker["address"] for worker in cluster["workers"])]
    return sorted({address.partition(":")[0] for address in addresses})
