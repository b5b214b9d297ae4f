"""The model class. This module only wires the stages together."""

from __future__ import annotations

import copy
import sys
from collections import ChainMap
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from nbsmodels.api import pipeline
from nbsmodels.api.call import Call
from nbsmodels.api.cross_validation import cross_validate
from nbsmodels.api.entry_points import borrowing, with_hints
from nbsmodels.api.keywords import (
    DEFAULT_ALPHA,
    FitKeywords,
    FormulaKeywords,
    Method,
    Penalties,
    RowKeywords,
    SelectKeywords,
    SelectorChoice,
)
from nbsmodels.core.types import Floats
from nbsmodels.design import Design, design_from_arrays, design_from_formula
from nbsmodels.design.missing import Missing
from nbsmodels.errors import OptionError, warn
from nbsmodels.estimation.options import PenaltyRule
from nbsmodels.inference.options import CovType, Mode
from nbsmodels.power import Effect, PlantedBlock, simulate_power
from nbsmodels.results.results import Results, results_of
from nbsmodels.runtime.memory import explains_memory
from nbsmodels.runtime.tasks import check_repeats
from nbsmodels.selection import Selection, select_blocks, selection_stability
from nbsmodels.selection.options import Against, BackgroundChoice, ErrorControl, Null, Screen
from nbsmodels.validation.losses import CrossValidation, DevianceValidation


@borrowing
@explains_memory
class NBS:
    """A regression of grouped responses on grouped covariates.

    A keyword takes the name of a column only if the model comes from `from_formula`.

    Parameters
    ----------
    Y, X : array, data frame, DataArray, AnnData, or dict of frames (one for each group)
        Responses and covariates, one row for each observation. Frames are aligned by index.
    y_groups, x_groups : sequence, dict or Series, optional
        A group label for each column, or groups as in `from_formula`. By default the first level
        of MultiIndex columns, or else each column on its own.
    adjusters : array or data frame, optional
        Columns that are always in the model and never penalised.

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

    @with_hints()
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
        keywords = RowKeywords.among(locals()) | {"y_groups": y_groups, "x_groups": x_groups}
        self._data: Any = None
        self.design = design_from_arrays(Y, X, adjusters=adjusters, missing=missing, **keywords)

    @classmethod
    @borrowing
    @with_hints()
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
        """Build a model from a formula in which every term is a group."""
        context = _caller_variables() if context is None else context
        model, keywords = cls.__new__(cls), FormulaKeywords.among(locals())
        model._data, model.design = data, design_from_formula(formula, data, **keywords)
        return model

    @staticmethod
    def _of(design: Design) -> NBS:
        model = NBS.__new__(NBS)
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

    @borrowing
    @with_hints()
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

        Returns
        -------
        Selection
        """
        call = Call(self.design, self._data, locals())
        return select_blocks(call.design, call.select, call.execution)

    @borrowing
    @with_hints()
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

        Returns
        -------
        Results
        """
        is_asked = alpha is not DEFAULT_ALPHA
        if isinstance(selector, Selection) and is_asked and alpha != selector.options.alpha:
            raise OptionError("alpha cannot change a finished Selection; select again with it.")
        call = Call(self.design, self._data, locals())
        model = self if call.design is self.design else copy.copy(self)
        model.design = call.design
        return results_of(pipeline.run(call.design, call.settings(), call.execution), model)

    @borrowing
    @with_hints(*SelectKeywords.names())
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
        check_repeats("n_subsamples", n_subsamples)
        call = Call(self.design, self._data, locals() | selection)
        return selection_stability(call.design, call.select, n_subsamples, fraction, call.execution)

    @borrowing
    @with_hints(*SelectKeywords.names())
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
        call = Call(self.design, self._data, locals() | selection)
        if call.design.random or call.design.lags is not None:
            raise OptionError(
                "power() takes no random terms, relatedness or own lags. Pass cluster=."
            )
        block = PlantedBlock.of(call.design, group, response_group, effect, background_share)
        return simulate_power(block, share, n, call.select, n_simulations, call.execution)

    @borrowing
    @with_hints(*FitKeywords.names())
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
        if isinstance(options.get("selector"), Selection):
            raise OptionError(
                "A finished Selection has seen the held-out rows, which flatters the error. Name "
                "a selector, so that each fold selects for itself."
            )
        call = Call(self.design, self._data, locals() | options)
        settings = call.settings()
        if settings.select.given is not None:
            warn(
                "The given blocks serve every fold. If these rows chose them, the error is too low."
            )
        plan = settings.folds if folds is None else call.folds(folds, "folds")
        return cross_validate(call.design, settings, plan, call.execution)


def _caller_variables() -> Mapping[str, Any]:
    """Return the variables of the nearest frame outside the entry points."""
    frame, wrappers = sys._getframe(), (with_hints.__module__, explains_memory.__module__)
    ours = (__name__, "nbsmodels.shortcuts", *wrappers)
    while frame.f_globals.get("__name__") in ours and frame.f_back is not None:
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)
