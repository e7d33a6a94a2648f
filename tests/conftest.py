import os

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from .studies import ESTIMATORS, SEARCH

os.environ["MPLBACKEND"] = "agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=8,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """Test workers share the cores, where idle OpenMP threads would spin."""
    with threadpool_limits(1):
        yield


@pytest.fixture(params=list(ESTIMATORS))
def kind(request):
    """Each transporter's short name."""
    return request.param


@pytest.fixture(params=[*ESTIMATORS, SEARCH])
def any_kind(request):
    """Each transporter's short name, and the search's."""
    return request.param
