import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tests that share servers or a Slurm run in one process, in turn. Others stay together by file."""
    for item in items:
        _, folder, *_ = item.path.relative_to(config.rootpath).parts
        item.add_marker(pytest.mark.xdist_group(folder if folder in ("clusters", "service") else item.path.stem))
