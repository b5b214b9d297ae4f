"""`fit`, `select` and `load`. They spell out every keyword, for help() and for editors."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, Literal

from nbsmodels.api.entry_points import borrowing, with_hints
from nbsmodels.api.keywords import DEFAULT_ALPHA, FormulaKeywords, Method, Penalties, SelectorChoice
from nbsmodels.design.missing import Missing
from nbsmodels.estimation.options import PenaltyRule
from nbsmodels.inference.options import CovType, Mode
from nbsmodels.model import NBS
from nbsmodels.results.results import Results, results_of
from nbsmodels.results.storage.file import read_fit
from nbsmodels.selection import Selection
from nbsmodels.selection.options import Against, BackgroundChoice, ErrorControl, Null, Screen


@borrowing
@with_hints()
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
    return _on_new_model(NBS.fit, **locals())


@borrowing
@with_hints()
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
    return _on_new_model(NBS.select, **locals())


def _on_new_model(action: Callable[..., Any], formula: str, data: Any, **keywords: Any) -> Any:
    building = {name: keywords.pop(name) for name in FormulaKeywords.names()}
    return action(NBS.from_formula(formula, data, **building), **keywords)


def load(
    path: str | PathLike[str], *, allow_code: bool = False, context: Mapping[str, Any] | None = None
) -> Results:
    """Read a fit that `Results.save` wrote.

    Parameters
    ----------
    path : str or path
    allow_code : bool
        Accept a stored formula that calls more than the listed transforms. It then runs as
        Python in `predict`, so set this only for a file that you trust.
    context : mapping, optional
        With `allow_code`, your own functions that the formula names.

    Returns
    -------
    Results
    """
    state = read_fit(path, allow_code, context)
    return results_of(state, NBS._of(state.design))
