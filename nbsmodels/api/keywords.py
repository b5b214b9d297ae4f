"""The one table of keywords: each with its default and its description."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias

import pandas as pd

from nbsmodels.core.types import DefaultFloat, Floats
from nbsmodels.design.missing import Missing
from nbsmodels.estimation.options import PenaltyRule
from nbsmodels.inference.options import CovType, Mode
from nbsmodels.selection import Selection
from nbsmodels.selection.options import Against, BackgroundChoice, ErrorControl, Null, Screen

SelectorChoice: TypeAlias = str | Selection | pd.DataFrame
Method: TypeAlias = Literal["paper"] | None
Penalties: TypeAlias = float | Sequence[float] | Mapping[Hashable, float] | Floats | pd.Series

# A finished Selection keeps its own level, unless the caller asks for another.
DEFAULT_ALPHA = DefaultFloat(0.05)

# What ``method="paper"`` stands for, where the caller does not say otherwise.
PAPER = {
    "selector": "mirror",
    "background": False,
    "lam": "cv_shared",
    "inference": "support",
    "use_t": False,
}


@dataclass(frozen=True, eq=False, kw_only=True)
class RowKeywords:
    """What a model is told of its rows: where it is built, or later for one call alone.

    Parameters
    ----------
    weights : column name or one value a row, optional
        As in statsmodels' WLS. A weight of 0 drops the row.
    subset : column name, boolean mask or row labels, optional
        Use only these rows. If the model is already built, its transforms and filled gaps stay.
    family : str, statsmodels family or dict
        The responses' law: "gaussian", "binomial", "poisson" or "negative_binomial". A dict is by
        response group, and a group that it leaves out is Gaussian.
    offset : column name, one value a row, dict of those, or data frame, optional
        It is added to the linear predictor, as ``offset(log(depth))`` is in a formula. A dict is by
        response group or response, and a frame has a column for each response. Beside counts or
        classes, a plain offset leaves the Gaussian responses alone.
    relatedness : square array or data frame, optional
        The rows' covariance up to a factor, such as a kinship. A frame is matched to the data's
        index by its labels, and may hold further rows, which can then be predicted.
    own_lags : int
        The rows are a series. Each response's last values, this many, stay in its own model
        without a penalty. The first rows, which lack them, are left out.
    """

    weights: Any = None
    subset: Any = None
    family: Any = "gaussian"
    offset: Any = None
    relatedness: Any = None
    own_lags: int = 0

    @classmethod
    def names(cls) -> list[str]:
        """Return the keywords."""
        return [field.name for field in fields(cls)]

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Pick the keywords out of a call's arguments, so that none can be left behind."""
        return {name: arguments[name] for name in cls.names() if name in arguments}


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulaKeywords(RowKeywords):
    """The keywords that build a model from a formula.

    Parameters
    ----------
    formula : str
        ``"responses ~ covariates | adjusters"``, as in ``"Y_meva + Y_nonmeva ~ pathway_* | age"``.
        Every term is a group, and the adjusters are optional. Random terms are written as in
        lme4: ``(1|g)``, ``(x|g)``, ``(x||g)`` and ``(1|a/b)``.
    data : data frame, dict of columns or of frames, xarray Dataset or AnnData
    groups : dict, Series, two-column frame or path, optional
        Named groups: name to columns or pattern, column to group, (group, column) pairs, or
        a GMT or CSV file. They may overlap.
    sep : str, optional
        What ends a group's name in flat column names.
    missing : {"drop", "raise", "mean", "available"}
        Drop incomplete rows with a warning, refuse them, or fill covariates with their means.
        Under "available" each response uses the rows that it has, and gaps in covariates are
        filled by regression on the other covariates and the adjusters.
    context : mapping, optional
        The functions and values that terms may name. By default the caller's variables.
    """

    groups: Any = None
    sep: str | None = None
    missing: Missing = "drop"
    context: Mapping[str, Any] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class SelectKeywords(RowKeywords):
    """The keywords of a selection.

    Parameters
    ----------
    selector : str, Selection or data frame
        "calibrated": each block given the other groups.
        "stepwise": the same, numbered and capped by `max_groups`. "marginal": each block on
        its own. "mirror", "nbs" or "paper": the paper's Algorithm 1. "none": all blocks,
        which `fit` tests as an analysis of variance does.
        A Selection or a boolean frame is taken as given.
    alpha : float, default 0.05
        The share of false blocks allowed. It is no penalty.
    against : {"zero", "background"}
        The null hypothesis of "calibrated" and "stepwise". "zero" selects the blocks that are
        not zero. "background" selects only those that stand out: they are larger than the
        small effects of the other groups.
    background : "auto" or bool
        Allow for small effects everywhere and for hidden factors. "auto" does so under
        "calibrated" and "stepwise", with hidden factors only if the groups share factors.
        The intervals then allow for the groups that were not selected, and "nbslasso" and
        "relaxed" predict with a background where that lowers the held-out error.
    threshold : float, optional
        Select the blocks whose score exceeds this, in place of a selector.
    gamma : float, optional
        The paper's γ: the same as ``threshold=1 - gamma``.
    method : "paper", optional
        The procedure as published: Algorithm 1, no background, one λ for all responses, and
        normal intervals around least squares on the covariates that were kept. It stands for
        ``selector="mirror", background=False, lam="cv_shared", inference="support",
        use_t=False``, and any of those that you give takes its part's place.
    error_control : {"bh", "by", "holm"}
        Benjamini-Hochberg; Benjamini-Yekutieli, for any dependence; or Holm, which bounds
        the chance of any false block.
    screen : {"lasso", "sis"}
        How a group with about as many columns as rows, or more, is cut to a subset for
        its score and its marginal test.
    max_groups : int, optional
        For "stepwise", the most groups for each response group; 5 by default.
    null : "moments" or "permutation", optional
        The null law from closed-form moments (the default), or from Monte Carlo draws,
        which `n_permutations` implies.
    n_permutations : int, optional
        By default enough to detect a single block, from 1,999 to 99,999.
    cluster : column name, two of them, or labels, optional
        Rows of one cluster, such as a subject, may depend on each other. In `fit` it also
        keeps clusters whole in the folds, and implies clustered errors: two-way ones,
        if there are two columns.
    strata : column name or labels, optional
        Compare rows within these strata only.
    block_length : int, optional
        The rows are a time series, in which runs of this length are nearly independent.
    cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster", "CR2"}
        The standard errors, as in statsmodels; "CR2" is for few clusters. The block tests
        follow: "HC0" to "HC3" keep them from assuming equal variances, and "HAC" implies runs
        of ``maxlags + 1``.
    cov_kwds : dict, optional
        As in statsmodels: ``maxlags``, ``kernel`` and ``use_correction`` for HAC; ``groups``
        (as `cluster`), ``use_correction`` and ``df_correction`` for clusters.
    random_state : int or None
        Seeds folds, splits and permutations; None draws a new seed.
    n_jobs : int, optional
        The number of threads, or of workers on the joblib backend that you chose. By default
        all cores, or ``SLURM_CPUS_PER_TASK``. The answer does not depend on it.
    progress : bool, optional
        By default long work shows a bar on a terminal or in a notebook.
    """

    method: Method = None
    gamma: float | None = None
    selector: SelectorChoice = "calibrated"
    alpha: float = 0.05
    against: Against = "zero"
    background: BackgroundChoice = "auto"
    threshold: float | None = None
    error_control: ErrorControl = "bh"
    screen: Screen = "lasso"
    max_groups: int | None = None
    null: Null | None = None
    n_permutations: int | None = None
    cluster: Any = None
    strata: Any = None
    block_length: int | None = None
    cov_type: CovType = "nonrobust"
    cov_kwds: Mapping[str, Any] | None = None
    random_state: int | None = 0
    n_jobs: int | None = None
    progress: bool | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class FitKeywords(SelectKeywords):
    """The keywords of a fit.

    Parameters
    ----------
    estimator : {"nbslasso", "ols", "lasso_subset", "relaxed"}
        One lasso for each response over its selected blocks; least squares; least squares
        on the covariates that a lasso picks; or the lasso pruned and refitted.
    joint : bool
        For "ols" and "lasso_subset": fit a response group's blocks together, as ``lm`` does.
        ``background=True`` implies it.
    lam : str, float, or one float for each response
        The λ of ``RSS/(2n) + λ·L1`` on columns with mean 0 and sd 1, or its rule: "cv",
        "cv1se" or "ebic" for each response, or "cv_shared" for one λ that serves all. With a
        background, the RSS is that of the whitened rows. A Series,
        such as `Results.lam`, or a dict is matched by name.
    l1_ratio : float or "cv"
        The elastic-net mix, from 0 (ridge) to 1 (lasso).
    cv : int, fold labels, column name, scikit-learn splitter or (train, test) pairs
        Pairs hold positions in the data as given, or masks. None means 5 folds.
    inference : {"auto", "blocks", "support", "debiased", "split", "conditional", "none"}
        "auto" is the estimator's own errors for "ols"; otherwise "blocks" while 25 degrees
        of freedom (or half of them) remain, else "debiased". "conditional" is "auto", with
        estimates and intervals that allow for each block's having been selected.
    use_t : bool, optional
        Use Student's t law, or the normal. By default the normal law serves from 100 degrees
        of freedom, and where the family fixes the variance. Below that, `cluster` gives "CR2".
    moderate : bool
        Let the responses share what they know about their variance, as limma and edgeR do. It
        is for many responses on few rows. With ``selector="none"`` it implies a plain fit,
        unless you name an estimator or a penalty.
    split_fraction : float
        For "split", the share of rows that select.
    """

    estimator: str = "nbslasso"
    joint: bool = False
    lam: PenaltyRule | Penalties = "cv"
    l1_ratio: Literal["cv"] | float = 1.0
    cv: Any = 5
    inference: Mode = "auto"
    use_t: bool | None = None
    moderate: bool = False
    split_fraction: float = 1 / 3
