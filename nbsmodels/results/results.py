"""The results object."""

from collections.abc import Hashable
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats
from nbsmodels.display import Summary
from nbsmodels.errors import OptionError, check_choice
from nbsmodels.estimation.block_parts import background_parts
from nbsmodels.inference import Entries, WaldResult
from nbsmodels.results import hypotheses, random_effects
from nbsmodels.results.block import BlockResults, EntryFrames
from nbsmodels.results.block_tables import covariate_table, directions, share_table
from nbsmodels.results.familiar import StatsmodelsNames
from nbsmodels.results.pairs import contrast_table
from nbsmodels.results.plots.mixin import PlotMethods
from nbsmodels.results.prediction import WHICH, NewRows, Prediction, Which
from nbsmodels.results.state import FitState
from nbsmodels.results.storage.file import write_fit
from nbsmodels.results.summary.content import DEFAULT_COEFS, summarize
from nbsmodels.results.summary.methods import methods_paragraph
from nbsmodels.results.summary.report import TITLE, write_report
from nbsmodels.results.summary.wording import inference_name, uses_t
from nbsmodels.runtime.blas import single_threaded_blas
from nbsmodels.runtime.memory import explains_memory, require_memory
from nbsmodels.selection import Selection
from nbsmodels.selection.listing import DEFAULT_BLOCKS
from nbsmodels.selection.record import group_index

_RESPONSES_AT_ONCE = 256


@explains_memory
class Results(EntryFrames, StatsmodelsNames, PlotMethods):
    """A fitted block model; made by `fit` or `load`.

    Everything is labelled by the data's own names and is in the data's own units. `params` is
    what `predict` uses. Standard errors, tests and intervals belong to `estimates`, which equals
    `params` for least squares and is a refit or a debiased value for penalised estimators.
    They are computed on first use, and are NaN where nothing was estimated.

    Examples
    --------
    >>> import nbsmodels as nbs
    >>> df = nbs.datasets.make_pathways()
    >>> res = nbs.fit("Y_* ~ pathway_*", df)
    >>> res.params.shape, res.predict(df.head(3)).shape
    ((45, 9), (3, 9))
    >>> bool(res.t_test("pathway_sterol.g1 = 0", response="Y_meva.m1").pvalue < 0.001)
    True
    """

    def __init__(self, state: FitState, model: Any) -> None:
        self.state, self._model = state, model

    def _repr_html_(self) -> str:
        # Showing a fit must be quick, so it computes no standard errors.
        hint = "<p>For the coefficients, call <code>summary()</code>.</p>"
        return self.summary(max_coefs=0).as_html() + hint

    def __repr__(self) -> str:
        mask = self.selection.mask
        return f"<Results: {self.estimator}, {mask.sum()} of {mask.size} blocks; see .summary()>"

    def __reduce__(self) -> tuple[Any, ...]:
        # The model goes without the caller's data frame.
        return type(self), (self.state, self._model._of(self.state.design))

    @property
    def model(self) -> Any:
        """The `NBS` that was fitted. That of a loaded fit knows only the columns in use."""
        return self._model

    @property
    def nobs(self) -> int:
        """The number of rows in use."""
        return self.state.design.nobs

    @property
    def nobs_by_response(self) -> pd.Series:
        """The number of rows that each response has; `nobs`, unless ``missing="available"``."""
        return self.state.by_response(self.state.design.y.counts, "nobs")

    @property
    def formula(self) -> str | None:
        """The formula; None for a model built from arrays."""
        return self.state.design.formula

    @property
    def estimator(self) -> str:
        """The estimator's name."""
        return self.state.options.estimator

    @property
    def family(self) -> pd.Series:
        """Each response's family."""
        return self.state.by_response(self.state.design.laws.names, "family")

    @property
    def inference(self) -> str:
        """The inference method in use; "blocks+debiased" where response groups differ."""
        return inference_name(self.state)

    @property
    def cov_type(self) -> str:
        """The kind of standard errors."""
        return self.state.inference.options.cov_type

    @property
    def use_t(self) -> bool:
        """Whether some tests and intervals use Student's t law; `summary_frame` has their df."""
        return uses_t(self.state)

    @property
    def inference_index(self) -> pd.Index:
        """The rows behind the standard errors: all, or under "split" those that did not select."""
        return self.state.inference.design.index

    @property
    def selection(self) -> Selection:
        """The Selection, which can be passed to another fit."""
        return self.state.selection

    @property
    def selected(self) -> pd.DataFrame:
        """Whether each block is selected: covariate groups by response groups."""
        return self.selection.selected

    @property
    def scores(self) -> pd.DataFrame:
        """Each block's NBS score; NaN for a group of rank 1."""
        return self.selection.scores

    @property
    def blocks(self) -> pd.DataFrame:
        """`Selection.blocks`, with ``n_nonzero`` entries and each block's ``r_squared_part``.

        A selected block of one covariate also has a ``direction``: "up", "down" or "mixed".
        """
        ranking, (counts, shares) = self.selection.ranking(), self.state.block_statistics
        added = {"n_nonzero": counts[ranking], "r_squared_part": shares[ranking]}
        return self.selection.blocks.assign(**added, direction=directions(self.state, *ranking))

    def anova(self, alpha: float = 0.05) -> pd.DataFrame:
        """Part each response group's variance among its blocks, its background and the residual.

        A block's share is the covariance of its effect with the response, over the response's
        variance, averaged over the group's responses. The adjusters are removed first. Unlike
        ``r_squared``, it estimates the population's value, so chance adds nothing to it.

        For counts and classes the shares are on the link's scale. There the residual variance is
        that of one average row: 1 over its information.

        Parameters
        ----------
        alpha : float
            The intervals' level.

        Returns
        -------
        pandas.DataFrame
            For each response group, a row for each selected block, then "background" and
            "residual". Their ``share`` adds up to 1; ``share_low`` and ``share_high`` are its
            limits. ``p_value`` and ``q_value`` are those of `blocks`, and ``test`` is their kind.
            Under ``selector="none"`` that is the one of type II wherever a plain fit is possible:
            "F", "Pillai", "LR" or "Wald", with its ``df`` and ``statistic``. For a "score" or a
            "marginal" test, those are the group's rank and a z.
        """
        return share_table(self.state, alpha)

    @property
    def variance_components(self) -> pd.DataFrame:
        """The random terms' variances and covariances, then the noise's; a column a response."""
        return random_effects.variance_table(self.state)

    @property
    def random_effects(self) -> pd.DataFrame:
        """The predicted effects by grouping, effect and level; a column for each response."""
        return random_effects.effect_table(self.state)

    def contrasts(self, factor: Hashable, alpha: float = 0.05) -> pd.DataFrame:
        """Compare all pairs of a factor's levels, for every response, as R's emmeans does.

        In a fitted interaction, the levels of other factors count alike, and covariates are at
        their means. Counts and classes are compared on the link's scale. The factor is fitted even
        where it was not selected, and no allowance is made for its selection.

        Parameters
        ----------
        factor : str
            A categorical column of the formula, or its term, such as ``"C(dose)"``.
        alpha : float
            The intervals' level.

        Returns
        -------
        pandas.DataFrame
            A row for each ``response`` and ``contrast``. ``ci_low``, ``ci_high`` and ``p_adjusted``
            allow for a response's number of pairs by Tukey's method, and ``p_value`` does not.
            ``q_value`` is Benjamini and Hochberg's adjustment of ``p_value`` over the whole table.
        """
        return contrast_table(self.state, factor, alpha)

    def covariate_tests(self) -> pd.DataFrame:
        """Test each covariate of a selected block, over all the responses of its group.

        The null hypothesis is that all its coefficients there are zero, given the other covariates.

        Returns
        -------
        pandas.DataFrame
            A row for each ``covariate``, by block and then by evidence. ``p_value`` allows for the
            block's having been selected on these rows, and ``plain_p_value`` does not. ``q_value``
            is Benjamini and Hochberg's adjustment of ``p_value`` over the table.
            ``strongest_response`` has the largest absolute z. An aliased covariate has NaN.
        """
        return covariate_table(self.state)

    @property
    def _entries(self) -> Entries:
        return self.state.entries

    def _dense(self) -> Floats:
        """Allocate zeros shaped like `params`."""
        shape = len(self.state.terms), len(self.state.design.y.labels)
        remedy = "Use summary_frame() or block(), which hold the selected blocks only."
        require_memory(8.0 * np.prod(shape), f"A dense {shape[0]:,} x {shape[1]:,} frame", remedy)
        return np.zeros(shape)

    def _label(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.state.terms, self.state.design.y.labels, copy=False)

    def _spread(self, values: Floats) -> pd.DataFrame:
        entries, dense = self._entries, self._dense()
        dense.fill(np.nan)
        dense[entries.term, entries.response] = values
        # A column of two blocks that were fitted apart has two errors, and so none of its own.
        twice = np.flatnonzero((np.diff(entries.term) == 0) & (np.diff(entries.response) == 0))
        dense[entries.term[twice], entries.response[twice]] = np.nan
        return self._label(dense)

    def _dense_background(self) -> Floats:
        state, x, dense = self.state, self.state.design.x, self._dense()
        present = np.flatnonzero(state.coefficients.has_background)
        for start in range(0, len(present), _RESPONSES_AT_ONCE):
            responses = present[start : start + _RESPONSES_AT_ONCE]
            coef = state.background_coef(np.arange(len(x.labels)), responses)
            dense[0, responses], dense[state.first_covariate :, responses] = -x.mean @ coef, coef
        return dense

    def _with_blocks(self, dense: Floats) -> Floats:
        state, (covariates, responses, _) = self.state, self.state.nonzero
        dense[: state.first_covariate], terms = state.fixed, state.first_covariate + covariates
        dense[terms, responses] += state.block_coef_at(terms, responses)
        return dense

    @cached_property
    def params(self) -> pd.DataFrame:
        """The coefficients: ``Intercept``, adjusters and covariates, by responses.

        They are `block_params` plus `background_params`.
        """
        return self._label(self._with_blocks(self._dense_background()))

    @cached_property
    def block_params(self) -> pd.DataFrame:
        """`params` without the background: 0 for every covariate outside the selected blocks.

        Its intercept is that with the other covariates at their means.
        """
        dense = self._with_blocks(self._dense())
        if self.state.coefficients.background is not None:
            dense[0] -= self.background_params.to_numpy()[0]
        return self._label(dense)

    @cached_property
    def background_params(self) -> pd.DataFrame:
        """The rest of `params`: the small effects outside the selected blocks, if there are any.

        Its intercept centres them on the training rows.
        """
        return self._label(self._dense_background())

    @cached_property
    def background(self) -> pd.Series:
        """Each response group's part of `rsquared` that is background; `anova` has its interval."""
        self.state.require_gaussian("background", "Its share is in `anova()`.")
        design = self.state.design
        with single_threaded_blas():
            parts = background_parts(design, self.state.coefficients)
        return pd.Series(parts, group_index(design.y_groups, "response_group"), name="background")

    @property
    def aliased(self) -> list[Hashable]:
        """The terms that have no interval because other columns repeat them."""
        entries = self.state.entries
        return self.state.terms[np.unique(entries.term[entries.aliased])].tolist()

    @property
    def df_resid(self) -> pd.Series:
        """Each response's residual degrees of freedom; the least, if blocks are fitted apart."""
        entries, df = self.state.entries, np.full(len(self.state.design.y.labels), np.nan)
        np.fmin.at(df, entries.response, entries.df)
        return self.state.by_response(df, "df_resid")

    def _from_lassos(self, name: str, label: str) -> pd.Series:
        values = np.full(len(self.state.design.y.labels), np.nan)
        has_one = not self.state.blockwise or self.state.options.lam == "cv_shared"
        for piece in self.state.coefficients.pieces:
            if piece.solution.lasso is not None and has_one:
                values[piece.cell.responses] = getattr(piece.solution.lasso, name)
        return self.state.by_response(values, label)

    @property
    def lam(self) -> pd.Series:
        """Each response's penalty; NaN where it has none, or one for each block."""
        return self._from_lassos("penalty", "lam")

    @property
    def l1_ratio(self) -> pd.Series:
        """Each response's elastic-net mix; NaN where `lam` is."""
        return self._from_lassos("l1_ratio", "l1_ratio")

    @property
    def converged(self) -> bool:
        """Whether every lasso met its optimality conditions."""
        lassos = (piece.solution.lasso for piece in self.state.coefficients.pieces)
        return all(lasso.converged.all() for lasso in lassos if lasso is not None)

    @property
    def rsquared(self) -> pd.Series:
        """Each response's (weighted) R² on its training rows; NaN for a constant response."""
        self.state.require_gaussian("rsquared", "See `deviance_explained`.")
        return self.state.by_response(self.state.coefficients.r_squared, "rsquared")

    @property
    def rsquared_held_out(self) -> pd.Series:
        """Each response's R² on rows, clusters or runs that are left out, given the blocks.

        `NBS.cross_validate` also repeats the selection, and so gives a little less.
        """
        return self.state.by_response(self.state.held_out_r_squared, "rsquared_held_out")

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The predictions for the training rows."""
        return self.predict()

    @property
    def resid_cov(self) -> pd.DataFrame:
        """The estimate of Σ, the errors' covariance across responses."""
        self.state.require_gaussian("resid_cov", "Try `resid_pearson.cov()`.")
        self.state.refuse_random("`resid_cov`", "See `variance_components`, or `resid.cov()`.")
        self.state.require_inference()
        inference, labels = self.state.inference, self.state.design.y.labels
        if any(target.block >= 0 for target in inference.targets):
            raise OptionError("Blocks fitted apart have no common residuals; use joint=True.")
        require_memory(8.0 * len(labels) ** 2, "The residual covariance", "Fit fewer responses.")
        return pd.DataFrame(inference.residual_covariance(), labels, labels, copy=False)

    def predict(
        self,
        newdata: Any = None,
        adjusters: Any = None,
        *,
        which: Which = "mean",
        offset: Any = None,
    ) -> pd.DataFrame:
        """Predict the responses.

        Parameters
        ----------
        newdata : data frame, optional
            Matched by name and given the training transforms; it needs no responses, except for
            their own lags. A known level adds its random effects, and a new one none. A model
            built from arrays also takes an array. By default, the training rows.
        adjusters : array or data frame, optional
            For a model built from arrays with adjusters.
        which : {"mean", "linear"}
            The response's mean, or the linear predictor. They differ only under a family.
        offset : column name, number, one value a row, dict of those, or data frame, optional
            For a fit with an offset. By default it is computed as in training.

        Returns
        -------
        pandas.DataFrame
            Rows by responses. A prediction that needs a missing value is NaN, with a warning.
            A value more than 5 standard deviations beyond the training range gives a warning too.
        """
        check_choice("which", which, WHICH)
        return NewRows(self.state, newdata, adjusters, offset).predict(which)

    def get_prediction(
        self, newdata: Any = None, adjusters: Any = None, *, weights: Any = None, offset: Any = None
    ) -> Prediction:
        """Predict as `predict` does, with intervals for the mean and for a new observation.

        They are those of least squares. With a background or debiased inference they are measured
        on the fit's folds, so the first call costs about a fit for each fold. An interval that
        cannot be had is NaN, with a warning. Counts and classes have intervals for the mean only.
        Beside random terms, the intervals are those of a row at new levels.

        Parameters
        ----------
        newdata, adjusters, offset
            As in `predict`.
        weights : column name, number or one value a row, optional
            A new observation has the noise variance over its weight. By default 1, as in
            statsmodels; the training rows have their own.
        """
        return NewRows(self.state, newdata, adjusters, offset).predict_with_intervals(weights)

    def cov_params(self, response: Any = None, *, estimated_only: bool = False) -> pd.DataFrame:
        """Return the covariance of `estimates`.

        Parameters
        ----------
        response : label, list of labels, or the name of a response group
            Several responses give the joint covariance of their estimated terms, indexed by
            response and term. With classical errors it is Σ ⊗ (X'X)⁻¹.
        estimated_only : bool
            For one response, leave out the terms whose rows would be all NaN.
        """
        return hypotheses.coefficient_covariance(self.state, response, estimated_only)

    def adjusted_pvalues(self, method: str = "bh") -> pd.DataFrame:
        """Return `pvalues` adjusted for the number of the covariates' coefficients.

        Those of blocks that the data did not select count too, since they could have been found.

        Parameters
        ----------
        method : {"bh", "by", "holm", "bonferroni", "sidak", "holm-sidak"}
            statsmodels' names "fdr_bh" and "fdr_by" work too.
        """
        return self._spread(self.state.adjusted_pvalues(self._entries, method))

    def summary_frame(
        self, alpha: float = 0.05, *, adjust: str | None = None, fixed: bool = False
    ) -> pd.DataFrame:
        """Return one row for each entry that inference looked at.

        Parameters
        ----------
        alpha : float
        adjust : str, optional
            A method of `adjusted_pvalues`; adds the column ``p_adjusted``.
        fixed : bool
            Include the intercept and the adjusters.

        Returns
        -------
        pandas.DataFrame
            ``coef`` is as in `params`; ``estimate`` is the centre of the interval. A column of
            overlapping groups is listed under the first selected one. An aliased column has its
            ``coef``, and NaN for the rest. ``df`` is the t law's, and infinite for the normal law.
        """
        entries = self.state.entries
        shown = entries.take(fixed | (entries.term >= self.state.first_covariate))
        table = self.state.tidy(shown, alpha)
        if adjust is not None:
            table["p_adjusted"] = self.state.adjusted_pvalues(shown, adjust)
        return table

    def wald_test(
        self,
        restrictions: Any = None,
        response: Hashable = None,
        *,
        value: Any = 0.0,
        block: tuple[Hashable, Hashable] | None = None,
        use_f: bool | None = None,
        scalar: bool = True,
    ) -> WaldResult:
        """Test linear restrictions on `estimates`, or that a whole block is zero.

        Parameters
        ----------
        restrictions : str, array, dict, list of dicts or data frame
            Text as in statsmodels, such as ``"a = b = 0, c = -1"``; a matrix with a column for each
            row of `params`, alone or paired with its values; or weights by term.
            Keys ``(response, term)`` restrict several responses at once.
        response : label, optional
            Whose coefficients are meant. With `block`, test this response alone.
        value : float or array
            What the restrictions equal under the null hypothesis.
        block : (covariate group, response group), optional
            Test this block, selected or not, in place of `restrictions`. It always uses F.
        use_f : bool, optional
            Use an F law and not chi2. By default, as `use_t`.
        scalar : bool
            Taken for statsmodels' sake; the statistic is always a number.
        """
        self.state.require_inference()
        if (restrictions is None) == (block is None):
            raise OptionError(
                "Give either restrictions or block=(covariate group, response group)."
            )
        if block is None:
            return hypotheses.wald_restrictions(self.state, restrictions, response, value, use_f)
        if np.any(np.not_equal(value, 0)) or use_f is False:
            raise OptionError("A block is tested against 0 by F; leave value and use_f out.")
        return hypotheses.wald_block(self.state, *self.state.block(block), response)

    def block(self, x_group: Hashable, y_group: Hashable) -> BlockResults:
        """Return one block, with its own `params`, `bse` and `summary`."""
        return BlockResults(self.state, *self.state.block((x_group, y_group)))

    def summary(
        self,
        alpha: float = 0.05,
        *,
        max_blocks: int | None = DEFAULT_BLOCKS,
        max_coefs: int | None = DEFAULT_COEFS,
        explain: bool = False,
    ) -> Summary:
        """Summarise the fit; print it, or call ``as_html``, ``as_latex`` or ``as_csv``.

        Parameters
        ----------
        alpha : float
            The intervals' level.
        max_blocks : int or None
            How many blocks are shown; None for all. Left out, all of up to 20 blocks are shown,
            and of more, up to 40 selected ones.
        max_coefs : int or None
            The same for the covariates' coefficients. Left out, a model with up to 40 shows all.
            0 computes no standard errors.
        explain : bool
            Add the settings, the meaning of each heading, and what the numbers assume.
        """
        return summarize(self.state, alpha, max_blocks, max_coefs, explain)[0]

    def methods(self) -> str:
        """Return a paragraph for a paper: what was done to these data, and the works to cite."""
        return methods_paragraph(self.state)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str = TITLE,
        alpha: float = 0.05,
        stability: pd.DataFrame | None = None,
    ) -> None:
        """Write a report for a reader who does not use Python, as one self-contained HTML file.

        It gives the findings and the shares in plain words, every selected block, and the
        coefficients that pass their test. Its last section holds the technical notes and the
        advice on keywords. The file is written whole or not at all.

        Parameters
        ----------
        path : str or path
        title : str
        alpha : float
            The level of the intervals, and of the test that a listed coefficient must pass.
        stability : pandas.DataFrame, optional
            What `NBS.stability` returned; adds its map.
        """
        write_report(self.state, path, title, alpha, stability)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its training data, to one file that `load` reads."""
        write_fit(self.state, path)


class FamilyResults(Results):
    """The `Results` of counts, classes, or a model with an offset.

    Coefficients, errors and intervals are on the scale of the link. Predictions are means. Sums of
    squares, such as `rsquared`, raise an error if some responses are not Gaussian.
    """


def results_of(state: FitState, model: Any) -> Results:
    """Return the results of the right kind."""
    return (Results if state.design.outcomes is None else FamilyResults)(state, model)
