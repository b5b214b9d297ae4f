import os
from pathlib import Path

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
