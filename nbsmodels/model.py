"""The model class. This module only wires the stages together."""

from __future__ import annotations

import copy
import secrets
import sys
from collections import ChainMap
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd

from nbsmodels.api import pipeline
from nbsmodels.api.cross_validation import cross_validate
from nbsmodels.api.docstrings import borrowing
from nbsmodels.api.keywords import (
    DEFAULT_ALPHA,
    FitKeywords,
    Method,
    Penalties,
    SelectKeywords,
    SelectorChoice,
    with_hints,
)
from nbsmodels.core.fit_constants import NORMAL_DF
from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design, as_frame, design_from_arrays, design_from_formula, row_labels
from nbsmodels.design.assemble import (
    choose_family,
    choose_own_lags,
    choose_relatedness,
    choose_rows,
)
from nbsmodels.design.missing import Missing
from nbsmodels.design.row_choice import column_of
from nbsmodels.errors import OptionError, warn
from nbsmodels.estimation import FitOptions
from nbsmodels.estimation.estimators import check_estimator, is_blockwise
from nbsmodels.estimation.options import PenaltyRule, read_penalties
from nbsmodels.families import is_default
from nbsmodels.inference import InferenceOptions
from nbsmodels.inference.moderation import require_responses
from nbsmodels.inference.options import CovType, Mode
from nbsmodels.power import Effect, PlantedBlock, simulate_power
from nbsmodels.results import Results
from nbsmodels.results.loading import results_of
from nbsmodels.runtime.memory import explains_memory
from nbsmodels.runtime.tasks import check_repeats
from nbsmodels.selection import Selection, SelectOptions, select_blocks, selection_stability
from nbsmodels.selection.options import Against, BackgroundChoice, ErrorControl, Null, Screen
from nbsmodels.selection.selectors import check_selector
from nbsmodels.selection.selectors.given import given_blocks
from nbsmodels.selection.selectors.registry import own_name
from nbsmodels.validation.folds import fold_plan
from nbsmodels.validation.losses import CrossValidation, DevianceValidation

_MOST_CLUSTERINGS = 2


@explains_memory
class NBS:
    """A regression of grouped responses on grouped covariates.

    Parameters
    ----------
    Y, X : array, data frame, DataArray, AnnData, or dict of frames (one for each group)
        Responses and covariates, one row for each observation. Frames are aligned by index.
    y_groups, x_groups : sequence, dict or Series, optional
        A group label for each column, or groups as in `from_formula`. By default the first level
        of MultiIndex columns, or else each column on its own.
    adjusters : array or data frame, optional
        Columns that are always in the model and never penalised.
    missing : {"drop", "raise", "mean", "available"}
        Drop incomplete rows with a warning, refuse them, or fill covariates with their means.
        Under "available" each response uses the rows that it has, and gaps in covariates are
        filled by regression on the other covariates and the adjusters.
    weights : one value a row, optional
        As in statsmodels' WLS. A weight of 0 drops the row.
    subset : boolean mask or row labels, optional
        Use only these rows.
    family : str, statsmodels family or dict
        The responses' law: "gaussian", "binomial", "poisson" or "negative_binomial". A dict is by
        response group, and a group that it leaves out is Gaussian.
    offset : one value a row, dict or data frame, optional
        It is added to the linear predictor, as the log of a depth or an exposure is. A dict is by
        response group or response, and a frame has a column for each response. Beside counts or
        classes, a plain offset leaves the Gaussian responses alone.
    relatedness : square array or data frame, optional
        The rows' covariance up to a factor, such as a kinship. A frame is matched to the data's
        index by its labels, and may hold further rows, which can then be predicted.
    own_lags : int
        The rows are a series. Each response's last values, this many, stay in its own model
        without a penalty. The first rows, which lack them, are left out.

    See Also
    --------
    NBS.from_formula, fit

    Examples
    --------
    >>> import nbsmodels as nbs
    >>> df = nbs.datasets.make_pathways()
    >>> X = {name: df.filter(like=name) for name in ("sterol", "auxin")}
    >>> model = nbs.NBS({"meva": df.filter(like="Y_meva")}, X, adjusters=df["age"])
    >>> model.fit().selected["meva"].to_dict()
    {'sterol': True, 'auxin': False}
    """

    @with_hints
    def __init__(
        self,
        Y: Any,
        X: Any,
        y_groups: Any = None,
        x_groups: Any = None,
        *,
        adjusters: Any = None,
        missing: Missing = "drop",
        weights: Any = None,
        subset: Any = None,
        family: Any = "gaussian",
        offset: Any = None,
        relatedness: Any = None,
        own_lags: int = 0,
    ) -> None:
        self._data: Any = None
        self.design: Design = design_from_arrays(
            Y,
            X,
            y_groups=y_groups,
            x_groups=x_groups,
            adjusters=adjusters,
            missing=missing,
            weights=weights,
            subset=subset,
            family=family,
            offset=offset,
            relatedness=relatedness,
            own_lags=own_lags,
        )

    @classmethod
    @with_hints
    def from_formula(
        cls,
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
    ) -> NBS:
        """Build a model from a formula in which every term is a group.

        Parameters
        ----------
        formula : str
            ``"responses ~ covariates"``, optionally followed by ``"| adjusters"``. Random terms
            are written as in lme4: ``(1|g)``, ``(x|g)``, ``(x||g)`` and ``(1|a/b)``.
        data : data frame, dict of columns or of frames, xarray Dataset or AnnData
        groups : dict, Series, two-column frame or path, optional
            Named groups: name to columns or pattern, column to group, (group, column) pairs, or
            a GMT or CSV file. They may overlap.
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
            As in `NBS`. In a formula, write ``offset(log(depth))``.
        relatedness : square array or data frame, optional
            The rows' covariance up to a factor, such as a kinship; see `NBS`.
        own_lags : int
            So many of each response's own last values stay in its model; see `NBS`.
        context : mapping, optional
            The functions and values that terms may name. By default the caller's variables.
        """
        model = cls.__new__(cls)
        model._data = data
        context = _caller_variables() if context is None else context
        model.design = design_from_formula(
            formula,
            data,
            groups=groups,
            sep=sep,
            missing=missing,
            weights=weights,
            subset=subset,
            family=family,
            offset=offset,
            relatedness=relatedness,
            own_lags=own_lags,
            context=context,
        )
        return model

    @classmethod
    def _of(cls, design: Design) -> NBS:
        model = cls.__new__(cls)
        model._data, model.design = None, design
        return model

    def __repr__(self) -> str:
        design = self.design
        return (
            f"<NBS: {design.nobs} rows, {len(design.y.labels)} responses in {len(design.y_groups)} "
            f"groups, {len(design.x.labels)} covariates in {len(design.x_groups)} groups>"
        )

    @property
    def formula(self) -> str | None:
        """The formula; None for a model built from arrays."""
        return self.design.formula

    @property
    def endog_names(self) -> list[Any]:
        """The responses: the columns of `Results.params`."""
        return list(self.design.y.labels)

    @property
    def exog_names(self) -> list[Any]:
        """``Intercept``, the adjusters and the covariates: the rows of `Results.params`."""
        return ["Intercept", *self.design.z.labels, *self.design.x.labels]

    @property
    def endog(self) -> Floats:
        """The responses on the rows in use, as an array in the data's units."""
        return self.design.responses()

    @property
    def exog(self) -> Floats:
        """The columns of `exog_names` on those rows, likewise."""
        design = self.design
        return np.column_stack([np.ones(design.nobs), design.z.raw(), design.x.raw()])

    @property
    def x_groups(self) -> dict[Any, list[Any]]:
        """The varying columns of each covariate group, as the formula was read."""
        return self.design.x_groups.labelled(self.design.x.labels)

    @property
    def y_groups(self) -> dict[Any, list[Any]]:
        """The varying columns of each response group."""
        return self.design.y_groups.labelled(self.design.y.labels)

    @with_hints
    def select(
        self,
        selector: SelectorChoice = "calibrated",
        *,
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
        weights: Any = None,
        subset: Any = None,
        family: Any = "gaussian",
        offset: Any = None,
        relatedness: Any = None,
        own_lags: int = 0,
        cluster: Any = None,
        strata: Any = None,
        block_length: int | None = None,
        cov_type: CovType = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        random_state: int | None = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Selection:
        """Select the non-zero blocks.

        Parameters
        ----------
        selector : str, Selection or data frame
            "calibrated": each block given the other groups.
            "stepwise": the same, numbered and capped by `max_groups`. "marginal": each block on
            its own. "mirror", "nbs" or "paper": the paper's Algorithm 1. "none": all blocks,
            which `fit` tests as an analysis of variance does.
            A Selection or a boolean frame is taken as given.
        alpha : float
            The share of false blocks allowed.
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
        weights : column name or one value a row, optional
            As where the model is built, for this call alone.
        subset : column name, boolean mask or row labels, optional
            Likewise. Transforms and filled gaps stay as the model learnt them.
        family : str, statsmodels family or dict
            As where the model is built, for this call alone.
        offset : column name, one value a row, dict of those, or data frame, optional
            Likewise.
        relatedness : square array or data frame, optional
            The rows' covariance, as in `NBS`, if the model was built without it.
        own_lags : int
            Likewise.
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

        Returns
        -------
        Selection
        """
        keywords = SelectKeywords.among(locals())
        model = self._on_rows(keywords)
        return select_blocks(model.design, model._options(keywords)[0], keywords.execution)

    @borrowing(select)
    @with_hints
    def fit(
        self,
        estimator: str = "nbslasso",
        *,
        selector: SelectorChoice = "calibrated",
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
        weights: Any = None,
        subset: Any = None,
        family: Any = "gaussian",
        offset: Any = None,
        relatedness: Any = None,
        own_lags: int = 0,
        cluster: Any = None,
        strata: Any = None,
        block_length: int | None = None,
        random_state: int | None = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Results:
        """Select blocks and estimate their coefficients.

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
        alpha : float, default 0.05
            The share of false blocks allowed. It is no penalty.

        Returns
        -------
        Results
        """
        keywords = FitKeywords.among(locals())
        _check_alpha(selector, None if alpha is DEFAULT_ALPHA else alpha)
        model = self._on_rows(keywords)
        state = pipeline.run(model.design, model._settings(keywords), keywords.execution)
        return results_of(state, model)

    @borrowing(select)
    def stability(
        self,
        n_subsamples: int = 100,
        fraction: float = 0.5,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **selection: Any,
    ) -> pd.DataFrame:
        """Return each block's selection frequency over random subsamples.

        Parameters
        ----------
        n_subsamples : int
        fraction : float
            The share of rows in each, drawn without replacement.
        **selection
            Keywords of `select`.

        Returns
        -------
        pandas.DataFrame
            Covariate groups by response groups, from 0 to 1.
        """
        SelectKeywords.refuse_unknown(selection, "stability", ["n_subsamples", "fraction"])
        check_repeats("n_subsamples", n_subsamples)
        keywords = SelectKeywords.among(locals() | selection)
        model = self._on_rows(keywords)
        options = model._options(keywords)[0]
        return selection_stability(
            model.design, options, n_subsamples, fraction, keywords.execution
        )

    @borrowing(select)
    def power(
        self,
        group: Hashable,
        share: float | Iterable[float],
        n: int | Iterable[int] | None = None,
        *,
        response_group: Hashable = None,
        effect: Effect = "dense",
        background_share: float = 0.0,
        n_simulations: int = 200,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **selection: Any,
    ) -> pd.DataFrame:
        """Estimate how often a block of a given share of variance would be selected.

        Each simulated study takes rows of your covariates and adjusters, draws responses with
        the block planted in them, and runs the selector on all blocks. Your own responses lend
        their groups, correlations and gaps; counts and classes also their means and dispersions.

        Parameters
        ----------
        group : str
            The covariate group that has the effect.
        share : float or sequence of float
            The block's share of variance, as in `Results.anova`.
        n : int or sequence of int, optional
            The number of rows; by default as many as you have. Fewer are drawn without
            replacement. More are made from yours, and a warning says how.
        response_group : str, optional
            The response group that is affected; by default the first.
        effect : {"dense", "sparse", "shared"}
            "dense": every covariate of the group has a random coefficient for every response.
            "sparse": only one covariate has. "shared": one combination of the covariates moves
            the responses together, which is the hardest to find if they are correlated.
        background_share : float
            The share that small effects of all the other groups explain together.
        n_simulations : int
            The number of studies for each `share` and `n`.
        **selection
            Keywords of `select`, such as ``alpha`` and ``random_state``. Under ``cluster``, whole
            clusters are drawn. Strata and time series are refused.

        Returns
        -------
        pandas.DataFrame
            A row for each `share` and `n`, with the ``power`` and its Monte Carlo error.

        See Also
        --------
        plot_power
        """
        own = ["share", "n", "response_group", "effect", "background_share", "n_simulations"]
        SelectKeywords.refuse_unknown(selection, "power", own)
        keywords = SelectKeywords.among(locals() | selection)
        model = self._on_rows(keywords)
        if model.design.random or model.design.lags is not None:
            raise OptionError(
                "power() takes no random terms, relatedness or own lags. Pass cluster=."
            )
        block = PlantedBlock.of(model.design, group, response_group, effect, background_share)
        options = model._options(keywords)[0]
        return simulate_power(block, share, n, options, n_simulations, keywords.execution)

    @borrowing(select)
    def cross_validate(
        self,
        folds: Any = None,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> CrossValidation | DevianceValidation:
        """Estimate the test error, with the selection and the tuning repeated in each fold.

        Parameters
        ----------
        folds : int, fold labels, column name or scikit-learn splitter, optional
            The held-out folds. By default they are made as ``cv`` makes the penalty's.
        **options
            Keywords of `fit`.

        Returns
        -------
        CrossValidation
            Under a family or an offset, a `DevianceValidation`.
        """
        FitKeywords.refuse_unknown(options, "cross_validate", ["folds"])
        keywords = FitKeywords.among(locals() | options)
        if isinstance(keywords.selector, Selection):
            raise OptionError(
                "A finished Selection has seen the held-out rows, which flatters the error. Name "
                "a selector, so that each fold selects for itself."
            )
        model = self._on_rows(keywords)
        settings = model._settings(keywords)
        if settings.select.given is not None:
            warn(
                "The given blocks serve every fold. If these rows chose them, the error is too low."
            )
        plan = settings.folds if folds is None else model._fold_plan(folds, "folds")
        return cross_validate(model.design, settings, plan, keywords.execution)

    def _on_rows(self, keywords: SelectKeywords) -> NBS:
        """Return the model under one call's keywords that describe the rows."""
        design, offset = self.design, keywords.offset
        if keywords.subset is not None or keywords.weights is not None:
            subset = self._column(keywords.subset, "subset")
            design = choose_rows(design, subset, self._column(keywords.weights, "weights"))
        if offset is not None or not is_default(keywords.family):
            data = None if self._data is None or offset is None else as_frame(self._data)
            design = choose_family(design, keywords.family, offset, data)
        if keywords.relatedness is not None:
            design = choose_relatedness(design, keywords.relatedness)
        if keywords.own_lags:
            design = choose_own_lags(design, keywords.own_lags)
        if design is self.design:
            return self
        model = copy.copy(self)
        model.design = design
        return model

    def _column(self, value: Any, what: str) -> Any:
        """Return the data's column of that name; anything but a name is returned as it is."""
        if not isinstance(value, str):
            return value
        return column_of(value, None if self._data is None else as_frame(self._data), what)

    def _fold_plan(self, folds: Any, what: str) -> Any:
        count = plan = fold_plan(self._column(folds, what), self.design, what)
        if hasattr(plan, "get_n_splits"):
            # A splitter that cannot count is refused, with the reason, when it has to split.
            with suppress(TypeError, ValueError):
                count = plan.get_n_splits(self.design.x.values, self.design.y.values)
        if isinstance(count, Integral) and count:
            check_repeats(what, count)
        return plan

    def _cluster_codes(self, cluster: Any, what: str) -> Ints:
        """Return one or two columns of codes, from names, labels or a frame of them."""
        if isinstance(cluster, list | tuple) and len(cluster) <= _MOST_CLUSTERINGS:
            columns = [self._column(part, what) for part in cluster]
        elif isinstance(cluster, pd.DataFrame):
            columns = [column for _, column in cluster.items()]
        elif isinstance(cluster, np.ndarray) and cluster.ndim == 2:
            columns = list(cluster.T)
        else:
            columns = [self._column(cluster, what)]
        if not 1 <= len(columns) <= _MOST_CLUSTERINGS:
            raise OptionError(f"{what} takes one or two columns, not {len(columns)}.")
        return np.column_stack([row_labels(column, self.design, what) for column in columns])

    def _select_options(self, keywords: SelectKeywords) -> SelectOptions:
        selector, strata, seed = keywords.selector, keywords.strata, keywords.random_state
        cluster = keywords.cluster
        if strata is not None:
            strata = row_labels(self._column(strata, "strata"), self.design, "strata")
        if isinstance(selector, Selection):
            selector = selector.selected
        options = SelectOptions(
            selector=own_name(selector) if isinstance(selector, str) else SelectOptions.selector,
            given=None if isinstance(selector, str) else given_blocks(selector, self.design),
            alpha=keywords.alpha,
            threshold=keywords.threshold,
            error_control=keywords.error_control,
            screen=keywords.screen,
            max_groups=keywords.max_groups,
            null=keywords.null,
            n_permutations=keywords.n_permutations,
            strata=strata,
            block_length=keywords.block_length,
            random_state=secrets.randbits(32) if seed is None else seed,
            against=keywords.against,
            background=keywords.background,
            clusters=None if cluster is None else self._cluster_codes(cluster, "cluster"),
        )
        check_selector(options)
        return options

    def _options(self, keywords: SelectKeywords) -> tuple[SelectOptions, InferenceOptions]:
        """Return the options of selection and inference, each told what the other knows of rows."""
        if not isinstance(keywords.cov_kwds, Mapping | None):
            raise OptionError("cov_kwds must be a dict, such as {'maxlags': 4}.")
        fit = keywords if isinstance(keywords, FitKeywords) else FitKeywords()
        select, cov_kwds = self._select_options(keywords), dict(keywords.cov_kwds or {})
        cov_type, clusters, mode = keywords.cov_type, select.clusters, fit.inference
        if "groups" in cov_kwds:
            if clusters is not None:
                raise OptionError("Give the clusters once: as cluster=, or in cov_kwds.")
            clusters = self._cluster_codes(cov_kwds["groups"], "cov_kwds['groups']")
        elif clusters is not None and str(cov_type).lower() not in ("nonrobust", "cluster", "cr2"):
            raise OptionError(f"cluster= implies clustered errors; leave {cov_type!r} out.")
        elif clusters is not None and mode != "none" and cov_type.lower() == "nonrobust":
            df = min(len(np.unique(codes)) for codes in clusters.T) - 1
            cov_type = "CR2" if fit.use_t is None and df < NORMAL_DF else "cluster"
        if clusters is not None and (mode != "none" or "groups" in cov_kwds):
            cov_kwds["groups"] = clusters[:, 0] if clusters.shape[1] == 1 else clusters
        infer = InferenceOptions.parse(
            self.design, mode, cov_type, cov_kwds, fit.use_t, fit.moderate
        )
        if isinstance(named := (keywords.cov_kwds or {}).get("groups", keywords.cluster), str):
            infer = replace(infer, cluster_name=named)
        _check_one_model_of_rows(self.design, select, infer, clusters is not None)
        if select.block_length is not None and select.clusters is None:
            clusters = None  # runs were asked for by name
        maxlags = infer.maxlags if infer.cov_type == "HAC" else None
        robust = infer.cov_type.startswith("HC")
        return replace(select, clusters=clusters, maxlags=maxlags, robust=robust), infer

    def _settings(self, keywords: FitKeywords) -> pipeline.Settings:
        selector, (select, infer) = keywords.selector, self._options(keywords)
        if infer.moderate:
            require_responses(self.design)
        # Only a Selection made on these very rows may lend its p-values to the summary.
        ours = (
            selector
            if isinstance(selector, Selection) and selector.describes(self.design)
            else None
        )
        lam = read_penalties(keywords.lam, self.design.y.labels)
        fit = FitOptions(
            keywords.estimator, keywords.joint, lam, keywords.l1_ratio, moderate=infer.moderate
        )
        check_estimator(fit)
        selected_by = selector.options if isinstance(selector, Selection) else select
        background = pipeline.background_choice(select.background, selected_by, fit)
        if background is True and is_blockwise(fit):
            # Blocks fitted apart leave no common residual for a background.
            fit = replace(fit, joint=True)
        lent = None
        if isinstance(selector, Selection):
            shown = dict(zip(selector.y_groups.names, selector.on_background, strict=True))
            lent = np.array([shown[name] for name in self.design.y_groups.names])
        return pipeline.Settings(
            select,
            ours,
            fit,
            self._fold_plan(keywords.cv, "cv"),
            infer,
            keywords.split_fraction,
            background,
            lent,
        )


Results._model_of = NBS._of


def _check_one_model_of_rows(
    design: Design, select: SelectOptions, infer: InferenceOptions, has_clusters: bool
) -> None:
    given = {
        "cluster=": has_clusters,
        "block_length=": select.block_length,
        "cov_type=": infer.cov_type != "nonrobust",
        "strata=": select.strata is not None,
        "random permutations": select.draws_signs,
        "moderate=": infer.moderate,
    }
    if design.random and (named := [name for name, is_given in given.items() if is_given]):
        raise OptionError(
            f"Random terms and relatedness say how the rows vary, and take no {named[0]}. Leave "
            "one of the two out."
        )
    if design.lags is not None and has_clusters:
        raise OptionError(
            "own_lags= takes the rows as one series, so its lags would cross the clusters. "
            "Compute each cluster's lags as a column, and give that as an adjuster."
        )


def _check_alpha(selector: SelectorChoice, alpha: float | None) -> None:
    if isinstance(selector, Selection) and alpha not in (None, selector.options.alpha):
        raise OptionError("alpha cannot change a finished Selection; select again with it.")


def _caller_variables() -> Mapping[str, Any]:
    """Return the variables of the nearest frame outside the entry points."""
    frame, wrappers = sys._getframe(), (with_hints.__module__, explains_memory.__module__)
    ours = (__name__, "nbsmodels.shortcuts", *wrappers)
    while frame.f_globals.get("__name__") in ours and frame.f_back is not None:
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)
