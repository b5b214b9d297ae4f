import importlib
from pathlib import Path

import pytest


def _benchmark(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
        return importlib.import_module(name)


@pytest.fixture(scope="session")
def ordinary():
    """The benchmark's ordinary studies."""
    return _benchmark("ordinary_designs")
