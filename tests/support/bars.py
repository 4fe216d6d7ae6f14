"""The promise of an error bar, as an assertion."""


def assert_holds(result, truth, accuracy=1e-10):
    """Converged, unless pinned, and within its own bar of a truth that is known to `accuracy`."""
    assert result.converged or result.pinned, result
    assert abs(result.price - truth) <= result.error + accuracy, (truth, result)
