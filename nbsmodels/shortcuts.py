"""`fit` and `select` in one call. They spell out every keyword, for help() and for editors."""

from collections.abc import Mapping
from typing import Any, Literal

from nbsmodels.api.docstrings import borrowing
from nbsmodels.api.keywords import (
    BUILDING,
    DEFAULT_ALPHA,
    FitKeywords,
    Method,
    Penalties,
    SelectKeywords,
    SelectorChoice,
    check_groups,
    with_hints,
)
from nbsmodels.design.missing import Missing
from nbsmodels.estimation.options import PenaltyRule
from nbsmodels.inference.options import CovType, Mode
from nbsmodels.model import NBS
from nbsmodels.results import Results
from nbsmodels.results import load as load
from nbsmodels.selection import Selection
from nbsmodels.selection.options import Against, BackgroundChoice, ErrorControl, Null, Screen


@borrowing(NBS.from_formula, NBS.fit)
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
    relatedness: Any = None,
    own_lags: int = 0,
    context: Mapping[str, Any] | None = None,
    selector: SelectorChoice = "calibrated",
    alpha: float = DEFAULT_ALPHA,
    against: Against = "zero",
    background: BackgroundChoice = "auto",
    threshold: float | None = None,
    gamma: float | None = None,
    method: Method = None,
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
    use_t: bool | None = None,
    moderate: bool = False,
    split_fraction: float = 1 / 3,
    random_state: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Results:
    """Select blocks and estimate their coefficients, in one call.

    Parameters
    ----------
    formula : str
        For example ``"Y_meva + Y_nonmeva ~ pathway_* | age"``; every term is a group.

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


@borrowing(NBS.from_formula, NBS.select)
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
    relatedness: Any = None,
    own_lags: int = 0,
    context: Mapping[str, Any] | None = None,
    selector: SelectorChoice = "calibrated",
    alpha: float = 0.05,
    against: Against = "zero",
    background: BackgroundChoice = "auto",
    threshold: float | None = None,
    gamma: float | None = None,
    method: Method = None,
    error_control: ErrorControl = "bh",
    screen: Screen = "lasso",
    max_groups: int | None = None,
    null: Null | None = None,
    n_permutations: int | None = None,
    cluster: Any = None,
    strata: Any = None,
    block_length: int | None = None,
    cov_type: CovType = "nonrobust",
    cov_kwds: Mapping[str, Any] | None = None,
    random_state: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Selection:
    """Select blocks without estimating them.

    Parameters
    ----------
    formula : str
        For example ``"Y_meva + Y_nonmeva ~ pathway_* | age"``; every term is a group.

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
