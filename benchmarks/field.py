"""The real data sets. docs/validation/index.md gives their sources."""

import hard_designs
import numpy as np
import pandas as pd
from common import MissingError

import nbsmodels as nbs

SETS = (
    "birthwt",
    "nutrimouse",
    "liver_toxicity",
    "breast_tcga",
    "spls_mice",
    "spls_yeast",
    "bglr_mice",
    "fred_md_lag1",
    "Arabidopsis",
)
TIME_SERIES = "fred_md_lag1"
FORMULA = "Y_* ~ X_*"


def read(name, run):
    if name == "Arabidopsis":
        try:
            return nbs.datasets.load_isoprenoid(run.options.data)
        except (nbs.DataError, OSError) as error:
            raise MissingError(f"{error} Name the Arabidopsis folder with --data.") from error
    if not run.options.field or not (path := run.options.field / f"{name}.csv").exists():
        raise MissingError(
            f"It needs {name}.csv. Name its folder with --field; docs/validation/index.md gives "
            "the sources."
        )
    return pd.read_csv(path)


def load(name, run):
    """Return a set's complete rows, with responses named Y_* and covariates X_*."""
    frame = read(name, run).rename(columns=lambda column: column.replace("pathway_", "X_"))
    frame = frame.filter(regex="^[XY]_")
    if name == "liver_toxicity":
        frame = frame.apply(lambda column: np.log(column) if column.name[0] == "Y" else column)
    return frame.drop(columns="Y_kidney.creat", errors="ignore").dropna()


def covariates(name, run):
    """Return a set's covariates, without copies, and their groups."""
    read(name, run)  # says what to do if the set is missing
    return hard_designs.real_covariates(name, run.options.data, run.options.field)


def sides(frame):
    return frame.filter(regex="^X_"), frame.filter(regex="^Y_")


def spaced(count, most):
    """The positions of at most `most` evenly spaced columns."""
    return np.linspace(0, count - 1, min(most, count)).astype(int)
