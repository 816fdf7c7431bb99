import compileall
import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the tests already run side by side
pytest.register_assert_rewrite("rigs")


def pytest_sessionstart():
    """Under PYTHONDONTWRITEBYTECODE, each of some hundred subprocesses would otherwise compile the packages anew."""
    for package in ("rto_service", "plant_sims"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=2)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("mostly_slow"):
            if item.function in seen:
                item.add_marker(pytest.mark.slow)
            seen.add(item.function)


def pytest_collection_finish():
    """An OPC UA server is a million small objects, which the collector would otherwise go over again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def closed_rigs():
    from rigs.lock_step import OPEN

    with OPEN:
        yield
