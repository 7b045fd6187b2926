import dask
import pytest


@pytest.fixture(autouse=True)
def one_task_at_a_time():
    """A pool of threads would outlive the tests. A client's own scheduler is named explicitly."""
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def no_computing():
    """Any computation fails the test."""

    def refuse(*arguments, **keywords):
        pytest.fail("something was computed")

    with dask.config.set(scheduler=refuse):
        yield
