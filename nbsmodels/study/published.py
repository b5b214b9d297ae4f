"""The figures that the paper prints, over 100 replicates; they are in the CSV files beside this.

Source: Weixiong Liang and Yuehan Yang, "Non-zero block selector: A linear correlation coefficient
measure for blocking-selection models": the tables of its simulation section, its real example and
its Appendix A. The figures are theirs; nothing here was measured by this package.
"""

from pathlib import Path

import pandas as pd

from nbsmodels.errors import check_choice

_KEYS = {"cells": ["p", "grouping", "blocks", "zeros", "method"], "real": ["n_train", "method"]}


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
