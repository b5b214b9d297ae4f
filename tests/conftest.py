import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from nbsmodels import datasets

settings.register_profile("nbsmodels", derandomize=True, deadline=None, database=None)
settings.load_profile("nbsmodels")

# No client speaks this scheme, so neither a test nor its child process can start a real download.
os.environ["NBSMODELS_DATA_URL"] = "disabled://in-tests"


@pytest.fixture(scope="session")
def isoprenoid_folder():
    beside_repository = Path(__file__).resolve().parents[2] / "shared" / "data" / "arabidopsis"
    folder = Path(os.environ.get("NBSMODELS_DATA") or beside_repository)
    if not all((folder / name).is_file() for name in ("file1used.csv", "file2used.csv")):
        pytest.skip(f"the Arabidopsis files are not in {folder}; set NBSMODELS_DATA")
    return folder


@pytest.fixture(scope="session")
def isoprenoid(isoprenoid_folder):
    """The real data on the log scale. Shared by all tests: copy it before changing it."""
    return datasets.load_isoprenoid(isoprenoid_folder)


@pytest.fixture(scope="session")
def pathways():
    """The simulated teaching frame. Shared by all tests: copy it before changing it."""
    return datasets.make_pathways()


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(scope="session")
def toy():
    """Simulated: groups a, b drive u; c drives v; d is null. Columns have their own units."""
    rng, n = np.random.default_rng(1), 90
    x = rng.standard_normal((n, 13)) + 0.3 * rng.standard_normal((n, 1))
    names = [
        f"x_{g}.{i}" for g, size in zip("abcd", (4, 3, 4, 2), strict=True) for i in range(size)
    ]
    age = rng.uniform(20, 70, n)
    noise = rng.standard_normal((n, 5)) + 0.5 * rng.standard_normal((n, 1))
    u = x[:, :7] @ (rng.uniform(0.6, 1.5, (7, 3)) * rng.choice([-1, 1], (7, 3)))
    v = x[:, 7:10] @ rng.uniform(0.6, 1.5, (3, 2))
    y = np.hstack([u, v]) + noise + 0.02 * age[:, None]
    frame = pd.DataFrame(x * rng.uniform(0.2, 9, 13) + rng.normal(0, 5, 13), columns=names)
    frame[["y_u.0", "y_u.1", "y_u.2", "y_v.0", "y_v.1"]] = y * [1, 3, 0.2, 10, 1] + 4
    frame["age"], frame["site"], frame["firm"] = age, rng.choice(list("ABC"), n), np.arange(n) // 3
    return frame.set_axis([f"row{i}" for i in range(n)])
