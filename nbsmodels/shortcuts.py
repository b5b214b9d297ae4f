"""`fit` and `select` in one call. They spell out every keyword, for help() and for editors."""

from collections.abc import Mapping
from typing import Any, Literal

from nbsmodels.design.missing import Missing
from nbsmodels.estimation.options import PenaltyRule
from nbsmodels.inference.options import CovType, Mode
from nbsmodels.keywords import (
    BUILDING,
    DEFAULT_ALPHA,
    FitKeywords,
    Penalties,
    SelectKeywords,
    SelectorChoice,
    check_groups,
    with_hints,
)
from nbsmodels.model import NBS
from nbsmodels.results import Results
from nbsmodels.selection import Selection
from nbsmodels.selection.options import Against, BackgroundChoice, ErrorControl, Null, Screen


@with_hints
def fit(
    formula: str,
    data: Any,
    groups: Any = None,
    *,
    sep: str | None = None,
    missing: Missing = "drop",
    weights: Any = None,
    subset: Any = None,
    family: Any = "gaussian",
    offset: Any = None,
    context: Mapping[str, Any] | None = None,
    selector: SelectorChoice = "calibrated",
    alpha: float = DEFAULT_ALPHA,
    against: Against = "zero",
    background: BackgroundChoice = "auto",
    threshold: float | None = None,
    error_control: ErrorControl = "bh",
    screen: Screen = "lasso",
    max_groups: int | None = None,
    null: Null | None = None,
    n_permutations: int | None = None,
    cluster: Any = None,
    strata: Any = None,
    block_length: int | None = None,
    estimator: str = "nbslasso",
    joint: bool = False,
    lam: PenaltyRule | Penalties = "cv",
    l1_ratio: Literal["cv"] | float = 1.0,
    cv: Any = 5,
    inference: Mode = "auto",
    cov_type: CovType = "nonrobust",
    cov_kwds: Mapping[str, Any] | None = None,
    use_t: bool = False,
    split_fraction: float = 1 / 3,
    random_state: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Results:
    """Select blocks and estimate their coefficients, in one call.

    `NBS.from_formula`, `NBS.select` and `NBS.fit` say more about each keyword.

    Parameters
    ----------
    formula : str
        For example ``"Y_meva + Y_nonmeva ~ pathway_* | age"``; every term is a group.
    data : data frame, dict of columns or of frames, xarray Dataset or AnnData
    groups : dict, Series, two-column frame or path, optional
        Named groups of columns, such as `find_groups` gives.
    sep : str, optional
        What ends a group's name in flat column names.
    missing : {"drop", "raise", "mean", "available"}
        What to do with missing values; see `NBS`.
    weights : column name or one value a row, optional
        As in statsmodels' WLS. A weight of 0 drops the row.
    subset : column name, boolean mask or row labels, optional
        Use only these rows.
    family : str, statsmodels family or dict
        "gaussian", "binomial", "poisson" or "negative_binomial"; a dict is by response group.
    offset : column name, one value a row, dict of those, or data frame, optional
        It is added to the linear predictor; see `NBS`. In a formula, write ``offset(log(depth))``.
    context : mapping, optional
        The functions and values that terms may name. By default the caller's variables.
    selector : str, Selection or data frame
        "calibrated", "stepwise", "marginal", "mirror" or "none"; see `NBS.select`.
    alpha : float, default 0.05
        The share of false blocks allowed. It is no penalty.
    against : {"zero", "background"}
        Select the blocks that are not zero, or only those that stand out.
    background : "auto" or bool
        Whether to allow for small effects everywhere and for hidden factors.
    threshold : float, optional
        Select the blocks whose score exceeds this, in place of a selector.
    error_control : {"bh", "by", "holm"}
        How the p-values are adjusted for their number.
    screen : {"lasso", "sis"}
        How a very wide group is cut to a subset for its score.
    max_groups : int, optional
        For "stepwise", the most groups for each response group.
    null : "moments" or "permutation", optional
        The null law from closed-form moments, or from Monte Carlo draws.
    n_permutations : int, optional
        The number of those draws.
    cluster : column name, two of them, or labels, optional
        Rows of one cluster, such as a subject, may depend on each other.
    strata : column name or labels, optional
        Compare rows within these strata only.
    block_length : int, optional
        The rows are a time series, in which runs of this length are nearly independent.
    estimator : {"nbslasso", "ols", "lasso_subset", "relaxed"}
        How the selected blocks are estimated; see `NBS.fit`.
    joint : bool
        With "ols", fit all selected blocks in one regression, as R's ``lm`` does.
    lam : str, float, or one float for each response
        The penalty, or its rule: "cv", "cv1se" or "ebic".
    l1_ratio : float or "cv"
        The elastic-net mix, from 0 (ridge) to 1 (lasso).
    cv : int, fold labels, column name, scikit-learn splitter or (train, test) pairs
        The folds that tune the penalty.
    inference : {"auto", "blocks", "support", "debiased", "split", "conditional", "none"}
        Where the standard errors come from.
    cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster"}
        As in statsmodels.
    cov_kwds : dict, optional
        Its settings, such as ``maxlags``.
    use_t : bool
        Use Student's t law, not the normal.
    split_fraction : float
        For ``inference="split"``, the share of rows that select.
    random_state : int or None
        Seeds folds, splits and permutations; None draws a new seed.
    n_jobs : int, optional
        The number of cores; by default all. The answer does not depend on it.
    progress : bool, optional
        By default long work shows a bar on a terminal or in a notebook.

    Returns
    -------
    Results

    Examples
    --------
    >>> import nbsmodels as nbs
    >>> df = nbs.datasets.make_pathways()
    >>> res = nbs.fit("Y_meva + Y_nonmeva ~ pathway_*", df)
    >>> sorted(res.blocks.query("selected")["covariate_group"])
    ['pathway_calvin', 'pathway_carotenoid', 'pathway_glycolysis', 'pathway_sterol']

    Ordinary least squares, as in statsmodels:

    >>> formula = "Y_meva.m1 ~ pathway_sterol + age"
    >>> ols = nbs.fit(formula, df, selector="none", estimator="ols", joint=True, use_t=True)
    >>> float(ols.df_model.iloc[0])
    7.0
    """
    arguments = locals()
    return _build(arguments).fit(**_others(arguments, FitKeywords))


@with_hints
def select(
    formula: str,
    data: Any,
    groups: Any = None,
    *,
    sep: str | None = None,
    missing: Missing = "drop",
    weights: Any = None,
    subset: Any = None,
    family: Any = "gaussian",
    offset: Any = None,
    context: Mapping[str, Any] | None = None,
    selector: SelectorChoice = "calibrated",
    alpha: float = 0.05,
    against: Against = "zero",
    background: BackgroundChoice = "auto",
    threshold: float | None = None,
    error_control: ErrorControl = "bh",
    screen: Screen = "lasso",
    max_groups: int | None = None,
    null: Null | None = None,
    n_permutations: int | None = None,
    cluster: Any = None,
    strata: Any = None,
    block_length: int | None = None,
    random_state: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Selection:
    """Select blocks without estimating them.

    `NBS.from_formula` and `NBS.select` say more about each keyword.

    Parameters
    ----------
    formula : str
        For example ``"Y_meva + Y_nonmeva ~ pathway_* | age"``; every term is a group.
    data : data frame, dict of columns or of frames, xarray Dataset or AnnData
    groups : dict, Series, two-column frame or path, optional
        Named groups of columns, such as `find_groups` gives.
    sep : str, optional
        What ends a group's name in flat column names.
    missing : {"drop", "raise", "mean", "available"}
        What to do with missing values; see `NBS`.
    weights : column name or one value a row, optional
        As in statsmodels' WLS. A weight of 0 drops the row.
    subset : column name, boolean mask or row labels, optional
        Use only these rows.
    family : str, statsmodels family or dict
        "gaussian", "binomial", "poisson" or "negative_binomial"; a dict is by response group.
    offset : column name, one value a row, dict of those, or data frame, optional
        It is added to the linear predictor; see `NBS`. In a formula, write ``offset(log(depth))``.
    context : mapping, optional
        The functions and values that terms may name. By default the caller's variables.
    selector : str, Selection or data frame
        "calibrated", "stepwise", "marginal", "mirror" or "none"; see `NBS.select`.
    alpha : float, default 0.05
        The share of false blocks allowed. It is no penalty.
    against : {"zero", "background"}
        Select the blocks that are not zero, or only those that stand out.
    background : "auto" or bool
        Whether to allow for small effects everywhere and for hidden factors.
    threshold : float, optional
        Select the blocks whose score exceeds this, in place of a selector.
    error_control : {"bh", "by", "holm"}
        How the p-values are adjusted for their number.
    screen : {"lasso", "sis"}
        How a very wide group is cut to a subset for its score.
    max_groups : int, optional
        For "stepwise", the most groups for each response group.
    null : "moments" or "permutation", optional
        The null law from closed-form moments, or from Monte Carlo draws.
    n_permutations : int, optional
        The number of those draws.
    cluster : column name, two of them, or labels, optional
        Rows of one cluster, such as a subject, may depend on each other.
    strata : column name or labels, optional
        Compare rows within these strata only.
    block_length : int, optional
        The rows are a time series, in which runs of this length are nearly independent.
    random_state : int or None
        Seeds folds, splits and permutations; None draws a new seed.
    n_jobs : int, optional
        The number of cores; by default all. The answer does not depend on it.
    progress : bool, optional
        By default long work shows a bar on a terminal or in a notebook.

    Returns
    -------
    Selection

    Examples
    --------
    >>> import nbsmodels as nbs
    >>> selection = nbs.select("Y_* ~ pathway_*", nbs.datasets.make_pathways())
    >>> int(selection.blocks["selected"].sum())
    4
    """
    arguments = locals()
    return _build(arguments).select(**_others(arguments, SelectKeywords))


def _build(arguments: Mapping[str, Any]) -> NBS:
    check_groups(arguments["groups"])
    building = {name: arguments[name] for name in BUILDING}
    return NBS.from_formula(arguments["formula"], arguments["data"], **building)


def _others(arguments: Mapping[str, Any], keywords: type[SelectKeywords]) -> dict[str, Any]:
    return {name: arguments[name] for name in keywords.names() if name not in BUILDING}
