"""The model class and the one-call functions. This module only wires the stages together."""

from __future__ import annotations

import inspect
import secrets
import sys
from collections import ChainMap
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias

import pandas as pd

from nbsmodels import pipeline, validation
from nbsmodels.design import Design, as_frame, design_from_arrays, design_from_formula, row_labels
from nbsmodels.errors import OptionError, suggest, warn
from nbsmodels.estimation import FitOptions
from nbsmodels.estimation.folds import fold_plan
from nbsmodels.estimation.options import Estimator, PenaltyRule
from nbsmodels.inference import InferenceOptions
from nbsmodels.inference.options import CovType, Mode
from nbsmodels.results import Results
from nbsmodels.runtime import check_n_jobs
from nbsmodels.selection import Selection, SelectOptions, select_blocks, selection_stability
from nbsmodels.selection.chosen import chosen_blocks
from nbsmodels.selection.options import ErrorControl, Null, Screen, SelectorName

Missing = Literal["drop", "raise", "mean"]
Selector: TypeAlias = SelectorName | Selection | pd.DataFrame


class NBS:
    """A regression of grouped responses on grouped covariates.

    Parameters
    ----------
    Y, X : array or data frame
        Responses and covariates, one row for each observation. Frames are aligned by index.
    y_groups, x_groups : sequence, dict or Series, optional
        A group label for each column, or groups as in `from_formula`. By default the first level
        of MultiIndex columns, or else each column on its own.
    adjusters : array or data frame, optional
        Columns that are always in the model and never penalised.
    missing : {"drop", "raise", "mean"}
        Drop incomplete rows with a warning, refuse them, or fill covariates with their means.

    See Also
    --------
    NBS.from_formula, fit
    """

    def __init__(
        self,
        Y: Any,
        X: Any,
        y_groups: Any = None,
        x_groups: Any = None,
        *,
        adjusters: Any = None,
        missing: Missing = "drop",
    ) -> None:
        self._data: Any = None
        self.design: Design = design_from_arrays(
            Y, X, y_groups=y_groups, x_groups=x_groups, adjusters=adjusters, missing=missing
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        groups: Any = None,
        *,
        sep: str | None = None,
        missing: Missing = "drop",
        context: Mapping[str, Any] | None = None,
    ) -> NBS:
        """Build a model from a formula in which every term is a group.

        Parameters
        ----------
        formula : str
            ``"responses ~ covariates"``, optionally followed by ``"| adjusters"``.
        data : pandas or polars data frame, or dict of columns
        groups : dict, Series, two-column frame or path, optional
            Named groups: name to columns or pattern, column to group, (group, column) pairs, or
            a GMT or CSV file. They may overlap.
        sep : str, optional
            What ends a group's name in flat column names.
        missing : {"drop", "raise", "mean"}
        context : mapping, optional
            The functions and values that terms may name. By default the caller's variables.
        """
        model = cls.__new__(cls)
        model._data = data
        context = _caller_variables() if context is None else context
        model.design = design_from_formula(
            formula, data, groups=groups, sep=sep, missing=missing, context=context
        )
        return model

    def __repr__(self) -> str:
        design = self.design
        return (
            f"<NBS: {design.nobs} rows, {len(design.y.labels)} responses in {len(design.y_groups)} "
            f"groups, {len(design.x.labels)} covariates in {len(design.x_groups)} groups>"
        )

    @property
    def x_groups(self) -> dict[Any, list[Any]]:
        """The varying columns of each covariate group, as the formula was read."""
        return self.design.x_groups.labelled(self.design.x.labels)

    @property
    def y_groups(self) -> dict[Any, list[Any]]:
        """The varying columns of each response group."""
        return self.design.y_groups.labelled(self.design.y.labels)

    def select(
        self,
        selector: Selector = "calibrated",
        *,
        alpha: float = 0.05,
        threshold: float | None = None,
        error_control: ErrorControl = "bh",
        screen: Screen = "lasso",
        max_groups: int | None = None,
        null: Null | None = None,
        n_permutations: int | None = None,
        strata: Any = None,
        block_length: int | None = None,
        random_state: int | None = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Selection:
        """Select the non-zero blocks.

        Parameters
        ----------
        selector : str, Selection or data frame
            "calibrated": p-values, error control, then conditional re-scoring. "marginal": no
            re-scoring. "stepwise": a small forward-selected set. "mirror": the paper's
            Algorithm 1. "none": all blocks. A Selection or a boolean frame is taken as given.
        alpha : float
            The share of false blocks allowed.
        threshold : float, optional
            Select the blocks whose score exceeds this, in place of a selector.
        error_control : {"bh", "by", "holm"}
            Benjamini-Hochberg; Benjamini-Yekutieli, for any dependence; or Holm, which bounds
            the chance of any false block.
        screen : {"lasso", "sis"}
            How a group with about as many columns as rows, or more, is cut to a subset.
        max_groups : int, optional
            For "stepwise", the most groups for each response group; 5 by default.
        null : {"moments", "permutation"}, optional
            Closed-form permutation moments (the default), or Monte Carlo permutations, which
            any of the next three arguments implies.
        n_permutations : int, optional
            By default enough to detect a single block, from 1,999 to 99,999.
        strata : column name or labels, optional
            Permute rows within these strata only.
        block_length : int, optional
            Permute runs of this many consecutive rows, for time series.
        random_state : int or None
            Seeds folds, splits and permutations; None draws a new seed.
        n_jobs : int, optional
            All cores by default. The answer does not depend on it.
        progress : bool, optional
            By default long work shows a bar on a terminal or in a notebook.

        Returns
        -------
        Selection
        """
        check_n_jobs(n_jobs)
        options = self._select_options(
            selector,
            strata,
            alpha=alpha,
            threshold=threshold,
            error_control=error_control,
            screen=screen,
            max_groups=max_groups,
            null=null,
            n_permutations=n_permutations,
            block_length=block_length,
            random_state=random_state,
        )
        return select_blocks(self.design, options, n_jobs=n_jobs, progress=progress)

    def fit(
        self,
        estimator: Estimator = "nbslasso",
        *,
        selector: Selector = "calibrated",
        joint: bool = False,
        lam: PenaltyRule | float = "cv",
        l1_ratio: Literal["cv"] | float = 1.0,
        cv: Any = 5,
        inference: Mode = "auto",
        cov_type: CovType = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool = False,
        split_fraction: float = 1 / 3,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **selection: Any,
    ) -> Results:
        """Select blocks and estimate their coefficients.

        Parameters
        ----------
        estimator : {"nbslasso", "ols", "lasso_subset", "relaxed"}
            One lasso for each response over its selected blocks; least squares; least squares
            on the covariates that a lasso picks; or the lasso pruned and refitted.
        selector : str, Selection or data frame
            As in `select`.
        joint : bool
            For "ols" and "lasso_subset": fit a response group's blocks together.
        lam : {"cv", "cv1se", "ebic"} or float
            The λ of ``RSS/(2n) + λ·L1`` on columns with mean 0 and sd 1, or its rule.
        l1_ratio : float or "cv"
            The elastic-net mix, from 0 (ridge) to 1 (lasso).
        cv : int, fold labels, column name or scikit-learn splitter
        inference : {"auto", "blocks", "support", "debiased", "split", "none"}
            "auto" is the estimator's own errors for "ols"; otherwise "blocks" while 25 degrees
            of freedom (or half of them) remain, else "debiased".
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster"}
        cov_kwds : dict, optional
            As in statsmodels: ``maxlags``, ``kernel`` and ``use_correction`` for HAC; ``groups``
            (labels or a column name), ``use_correction`` and ``df_correction`` for clusters.
        use_t : bool
            Use Student's t law, not the normal.
        split_fraction : float
            For "split", the share of rows that select.
        n_jobs, progress, **selection
            As in `select`: ``alpha``, ``threshold``, ``random_state`` and the rest.

        Returns
        -------
        Results
        """
        check_n_jobs(n_jobs)
        _check_keywords(selection, self.select, self.fit)
        settings = self._settings(
            selection,
            estimator=estimator,
            selector=selector,
            joint=joint,
            lam=lam,
            l1_ratio=l1_ratio,
            cv=cv,
            inference=inference,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            use_t=use_t,
            split_fraction=split_fraction,
        )
        return Results(pipeline.run(self.design, settings, n_jobs=n_jobs, progress=progress))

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
        n_jobs, progress, **selection
            As in `select`.

        Returns
        -------
        pandas.DataFrame
            Covariate groups by response groups, from 0 to 1.
        """
        check_n_jobs(n_jobs)
        _check_keywords(selection, self.select, self.stability)
        options = self._select_options(**selection)
        return selection_stability(
            self.design, options, n_subsamples, fraction, n_jobs=n_jobs, progress=progress
        )

    def cross_validate(
        self,
        folds: Any = None,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> validation.CrossValidation:
        """Estimate the test error, with the selection and the tuning repeated in each fold.

        Parameters
        ----------
        folds : int, fold labels, column name or scikit-learn splitter, optional
            The held-out folds. By default they are made as ``cv`` makes the penalty's.
        n_jobs, progress, **options
            As in `fit`.

        Returns
        -------
        CrossValidation
        """
        check_n_jobs(n_jobs)
        parameters = inspect.signature(self.fit).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        chosen = {name: options.pop(name, default) for name, default in defaults.items()}
        if isinstance(chosen["selector"], Selection):
            raise OptionError(
                "A finished Selection has seen the held-out rows, which flatters the error. Name "
                "a selector, so that each fold selects for itself."
            )
        _check_keywords(options, self.select, self.cross_validate, self.fit)
        settings = self._settings(options, **chosen)
        if settings.select.given is not None:
            warn(
                "The given blocks serve every fold. If these rows chose them, the error is too low."
            )
        plan = (
            settings.folds
            if folds is None
            else fold_plan(self._column(folds), self.design, "folds")
        )
        return validation.cross_validate(
            self.design, settings, plan, n_jobs=n_jobs, progress=progress
        )

    def _column(self, value: Any) -> Any:
        """Return the data's column of that name; anything but a name is returned as it is."""
        if not isinstance(value, str):
            return value
        frame = pd.DataFrame() if self._data is None else as_frame(self._data)
        if value not in frame.columns:
            raise OptionError(f"The data has no column {value!r}.{suggest(value, frame.columns)}")
        return frame[value]

    def _select_options(
        self, selector: Any = "calibrated", strata: Any = None, **options: Any
    ) -> SelectOptions:
        if options.get("random_state", 0) is None:
            options["random_state"] = secrets.randbits(32)
        if strata is not None:
            options["strata"] = row_labels(self._column(strata), self.design, "strata")
        if isinstance(selector, str):
            return SelectOptions(selector, **options)  # type: ignore[arg-type]
        return SelectOptions(given=chosen_blocks(selector, self.design), **options)

    def _settings(self, selection: dict[str, Any], **given: Any) -> pipeline.Settings:
        if not isinstance(given["cov_kwds"], Mapping | None):
            raise OptionError("cov_kwds must be a dict, such as {'maxlags': 4}.")
        selector, cov_kwds = given["selector"], dict(given["cov_kwds"] or {})
        if isinstance(selector, Selection) and selection.get("alpha") not in (
            None,
            selector.options.alpha,
        ):
            raise OptionError("alpha cannot change a finished Selection; select again with it.")
        if "groups" in cov_kwds:
            cov_kwds["groups"] = self._column(cov_kwds["groups"])
        # Only a Selection made on these very rows may lend its p-values to the summary.
        is_ours = isinstance(selector, Selection) and selector.describes(self.design)
        return pipeline.Settings(
            self._select_options(selector, **selection),
            selector if is_ours else None,
            FitOptions(given["estimator"], given["joint"], given["lam"], given["l1_ratio"]),
            fold_plan(self._column(given["cv"]), self.design, "cv"),
            InferenceOptions.parse(
                self.design, given["inference"], given["cov_type"], cov_kwds, given["use_t"]
            ),
            given["split_fraction"],
        )


def _check_keywords(given: Mapping[str, Any], taker: Callable[..., Any], *callers: Any) -> None:
    """Refuse a keyword that `taker` does not have, on behalf of the first of `callers`."""
    known = inspect.signature(taker).parameters
    for name in given:
        if name not in known:
            nearest = suggest(
                name, [*known, *(p for c in callers for p in inspect.signature(c).parameters)]
            )
            if name in ("missing", "groups", "sep"):
                nearest = " Pass it where the model is built."
            raise OptionError(f"{name}= is not an option of {callers[0].__name__}().{nearest}")


def _caller_variables() -> Mapping[str, Any]:
    """Return the variables of the nearest frame outside this module."""
    frame = sys._getframe()
    while frame.f_globals is globals() and frame.f_back is not None:
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def _split_keywords(options: dict[str, Any]) -> dict[str, Any]:
    """Remove from `options`, and return, the keywords that build the model."""
    return {name: options.pop(name) for name in ("sep", "missing", "context") if name in options}


def fit(formula: str, data: Any, groups: Any = None, **options: Any) -> Results:
    """Select blocks and estimate their coefficients, in one call.

    Parameters
    ----------
    formula : str
        For example ``"Y_meva + Y_nonmeva ~ pathway_* | age"``; every term is a group.
    data : pandas or polars data frame, or dict of columns
    groups : dict, Series, two-column frame or path, optional
    **options
        The keywords of `NBS.from_formula`, `NBS.select` and `NBS.fit`.

    Returns
    -------
    Results

    Examples
    --------
    >>> import nbsmodels as nbs
    >>> res = nbs.fit("Y_meva + Y_nonmeva ~ pathway_*", data=nbs.datasets.make_pathways())
    >>> text = res.summary().as_text()
    """
    return NBS.from_formula(formula, data, groups, **_split_keywords(options)).fit(**options)


def select(formula: str, data: Any, groups: Any = None, **options: Any) -> Selection:
    """Select blocks without estimating them.

    Parameters
    ----------
    formula, data, groups
        As in `fit`.
    **options
        The keywords of `NBS.from_formula` and `NBS.select`.

    Returns
    -------
    Selection
    """
    model = NBS.from_formula(formula, data, groups, **_split_keywords(options))
    _check_keywords(options, model.select, model.select)
    return model.select(**options)
