"""The metrics of one fit, their summary over replicates, and the paper's own summaries."""

from pathlib import Path
from typing import SupportsFloat

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Floats
from nbsmodels.errors import DataError, check_choice, name_some
from nbsmodels.study.methods import Estimate
from nbsmodels.study.settings import SETTING_COLUMNS, Replicate

METRICS = ("TestMSE", "Precision", "Recall", "L1", "L2", "PDR", "FDR", "NNB", "NNE", "Time")
METRICS_WITHOUT_TRUTH = ("TestMSE", "NNB", "NNE", "Time")
# The CSV files beside this hold figures over 100 replicates from Weixiong Liang and Yuehan Yang,
# "Non-zero block selector: A linear correlation coefficient measure for blocking-selection models":
# the tables of its simulation section, its real example and its Appendix A. The figures are theirs;
# nothing in them was measured by this package.
_KEYS = {"cells": ["p", "grouping", "blocks", "zeros", "method"], "real": ["n_train", "method"]}


def measure(estimate: Estimate, replicate: Replicate) -> dict[str, float]:
    """Return every metric but Time that the replicate allows; `summarize` defines them."""
    coef, truth = estimate.coef, replicate.truth
    blocks = _nonzero_blocks(coef, replicate) if estimate.selected is None else estimate.selected
    metrics: dict[str, SupportsFloat] = {
        "TestMSE": np.mean((replicate.y.test - replicate.x.test @ coef) ** 2),
        "NNB": np.count_nonzero(blocks),
        "NNE": np.count_nonzero(coef),
    }
    if truth is not None:
        true_blocks = _nonzero_blocks(truth, replicate)
        metrics |= {
            "Precision": 1 - _share(~true_blocks, blocks),
            "Recall": _share(blocks, true_blocks),
            "L1": np.sum(np.abs(coef - truth)),
            "L2": np.sum((coef - truth) ** 2),
            "PDR": _share(coef != 0, truth != 0),
            "FDR": _share(truth == 0, coef != 0),
        }
    return {name: float(value) for name, value in metrics.items()}


def _nonzero_blocks(coef: Floats, replicate: Replicate) -> Bools:
    *_, x_groups, y_groups = replicate.arrays
    return np.array([[coef[np.ix_(rows, own)].any() for own in y_groups] for rows in x_groups])


def _share(flagged: Bools, among: Bools) -> float:
    return float(flagged[among].mean()) if among.any() else 0.0


def summarize(frame: pd.DataFrame) -> pd.DataFrame:
    """Give the mean and standard deviation of each metric, by setting and method.

    Parameters
    ----------
    frame : pandas.DataFrame
        What `run` returned, or several such frames concatenated.

    Returns
    -------
    pandas.DataFrame
        Indexed by setting and method. `replicates` counts the fits behind the figures, `warned`
        the fits that gave a warning and `failed` those that were refused and have no figures.
        Then come ``TestMSE``, ``TestMSE_sd`` (ddof 1) and so on.

    Notes
    -----
    Errors are on the standardised scale: each column is divided by its sd in the training rows.

    - TestMSE: the mean squared error over test rows and responses.
    - NNB: the number of blocks found. For "nbslasso", "mirror" and "relaxed" these are the
      selector's blocks, even one that the lasso then leaves empty. For the other methods they
      are the blocks with a non-zero entry.
    - Precision, Recall: the share of found blocks that are true (1 if none is found), and of
      true blocks that are found.
    - L1, L2: the sums of the absolute and of the squared errors of the coefficients.
    - NNE: the number of non-zero entries.
    - PDR, FDR: the share of true entries that are non-zero, and of non-zero entries that are
      false (0 if there is none).
    - Time: CPU seconds of one single-threaded fit, with its tuning and without compilation.
    """
    needed = ("method", "replicate", "warnings", "error")
    if absent := [name for name in needed if name not in frame]:
        raise DataError(f"The frame lacks column {name_some(absent)}; pass the result of run().")
    keys = [name for name in SETTING_COLUMNS if name in frame] + ["method"]
    if frame.duplicated([*keys, "replicate"]).any():
        raise DataError(
            "A setting, method and replicate number appears twice in the frame. "
            "Drop the repeats, or summarise runs with different seeds or noise apart."
        )
    # An empty message comes back from a CSV file as missing.
    failed = frame["error"].notna() & (frame["error"] != "")
    flagged = frame.assign(replicates=~failed, warned=frame["warnings"] > 0, failed=failed)
    groups = flagged.groupby(keys, sort=False, dropna=False)
    summary = groups[["replicates", "warned", "failed"]].sum()
    for metric in METRICS:
        if metric in frame:
            summary[metric] = groups[metric].mean()
            summary[f"{metric}_sd"] = groups[metric].std()
    return summary


def published_results(study: str = "cells") -> pd.DataFrame:
    """Return the tables of Liang and Yang, laid out like the result of `summarize`.

    Parameters
    ----------
    study : {"cells", "real"}
        The paper gives its other two studies only as plots.

    Returns
    -------
    pandas.DataFrame
        Indexed by setting and method, with ``TestMSE``, ``TestMSE_sd`` and so on.

    Notes
    -----
    The paper's "nbslasso" selects by its Algorithm 1, which is "mirror" in `run`. Its times are
    from a 2.6 GHz Intel Core i5-11260H. Its real example has 739 covariates in 50 pathways,
    where `run` has all 795 in 56, and it does not say whether they are raw or logged.
    """
    check_choice("study", study, _KEYS)
    return pd.read_csv(Path(__file__).with_name(f"published_{study}.csv"), index_col=_KEYS[study])
