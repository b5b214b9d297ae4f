"""The plotting methods of `Results`. They need matplotlib, from the ``plot`` extra."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal

import pandas as pd

from nbsmodels.errors import OptionError
from nbsmodels.results.plots import canvas, coefficients, maps, path, residuals, scores, shares
from nbsmodels.results.plots.canvas import Axes
from nbsmodels.results.state import FitState
from nbsmodels.runtime.memory import explains_memory
from nbsmodels.runtime.tasks import Execution, check_repeats
from nbsmodels.selection import selection_stability


@explains_memory
class PlotMethods:
    """The plots of a fit. Without `ax`, a plot makes a figure that fits it."""

    state: FitState

    def plot_blocks(
        self,
        values: Literal["q_value", "score", "r_squared", "r_squared_part"] | None = None,
        *,
        max_groups: int | None = None,
        ax: Any = None,
    ) -> Axes:
        """Map the blocks, with a dot on the selected ones; rows follow the order of `blocks`.

        Parameters
        ----------
        values : "q_value", "score", "r_squared" or "r_squared_part", optional
            The column of `blocks` that shades the map. By default the one that the selector
            goes by, or "r_squared" if it goes by none.
        max_groups : int, optional
            Show this many groups on each side: those that come first in `blocks`. By default all
            of up to 60; of more, the selected ones, but at least 30 and at most 120.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return maps.draw_blocks(self.state, values, max_groups, ax)

    def plot_scores(
        self,
        values: Literal["score", "q_value"] | None = None,
        *,
        max_groups: int | None = 60,
        ax: Any = None,
    ) -> Axes:
        """Plot the evidence that selected the blocks, with a line at the selector's cut-off.

        The default selector cuts the q-values at alpha. Only "mirror" and a fixed threshold cut
        on the score, so only they get a line there. The rows follow the order of `blocks`.

        Parameters
        ----------
        values : "score" or "q_value", optional
            By default the one that the selector goes by. If it goes by neither, the score, or the
            q-value where some group has rank 1 and so no score.
        max_groups : int or None
            The most covariate groups shown: those that come first in `blocks`.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return scores.draw_scores(self.state.selection, values, max_groups, ax)

    def plot_shares(
        self, y_group: Hashable = None, *, alpha: float = 0.05, max_rows: int = 30, ax: Any = None
    ) -> Axes:
        """Plot the shares of variance in `anova`, with their intervals.

        Parameters
        ----------
        y_group : label, optional
            One response group; by default all, or those that are explained best.
        alpha : float
            The intervals' level.
        max_rows : int
            The smallest blocks are left out first.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return shares.draw_shares(self.state, y_group, alpha, max_rows, ax, "anova()")

    def plot_coefficients(
        self,
        response: Hashable = None,
        *,
        block: tuple[Hashable, Hashable] | None = None,
        alpha: float = 0.05,
        max_coefs: int = 25,
        standardized: bool = False,
        ax: Any = None,
    ) -> Axes:
        """Plot the intervals around `estimates`, largest absolute z first.

        A cross marks the value in `params`, if that differs. A fit without intervals shows its
        largest standardised coefficients.

        Parameters
        ----------
        response : label, optional
        block : (covariate group, response group), optional
        alpha : float
            The intervals' level.
        max_coefs : int
        standardized : bool
            Measure covariates and responses in standard deviations, not in their own units.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        scope = response, block
        return coefficients.draw_coefficients(self.state, scope, alpha, max_coefs, standardized, ax)

    def plot_path(
        self, response: Hashable = None, *, x_group: Hashable = None, ax: Any = None
    ) -> Any:
        """Plot a response's lasso path, above the cross-validation or EBIC curve.

        The held-out error is that of the standardised response given the selected blocks, so it
        flatters the fit; `NBS.cross_validate` repeats the selection in each fold.

        Parameters
        ----------
        response : label
            It may be left out where there is only one.
        x_group : label, optional
            For "lasso_subset" with blocks fitted apart, whose path to draw.
        ax : matplotlib.axes.Axes or a pair of them, optional
            A single one gets the path alone.

        Returns
        -------
        matplotlib.axes.Axes or an array of two
            A given ``lam`` and "lasso_subset" have no curve, and by default one panel.
        """
        return path.draw_path(self.state, response, x_group, ax)

    def plot_residuals(self, response: Hashable = None, *, ax: Any = None) -> Any:
        """Plot residuals against fitted values, against normal quantiles, and in row order.

        Parameters
        ----------
        response : label, optional
            By default all responses are pooled, each with residuals scaled to sd 1.
        ax : matplotlib.axes.Axes or three of them, optional
            A single one gets the first panel alone.

        Returns
        -------
        matplotlib.axes.Axes or an array of three
        """
        return residuals.draw_residuals(self.state, response, ax)

    def plot_stability(
        self,
        frequency: pd.DataFrame | None = None,
        *,
        n_subsamples: int = 100,
        max_groups: int | None = None,
        n_jobs: int | None = None,
        ax: Any = None,
    ) -> Axes:
        """Map how often each block is selected on subsamples, with a dot on this fit's blocks.

        Parameters
        ----------
        frequency : pandas.DataFrame, optional
            What `NBS.stability` returned. By default this fit's selector is run again on
            `n_subsamples` random halves of the rows.
        n_subsamples : int
        max_groups : int, optional
            Show this many groups on each side: the selected ones, then the most frequent.
        n_jobs : int, optional
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        design, selection = self.state.design, self.state.selection
        if frequency is None:
            canvas.require_matplotlib()
            check_repeats("n_subsamples", n_subsamples)
            options = selection.options
            is_labelled = options.strata is not None or options.clusters is not None
            if is_labelled and selection.nobs != design.nobs:
                raise OptionError(
                    "A split fit keeps the strata and clusters of some rows only; pass the frame "
                    "from model.stability(...)."
                )
            frequency = selection_stability(design, options, n_subsamples, 0.5, Execution(n_jobs))
        return maps.plot_stability(frequency, selection.selected, max_groups=max_groups, ax=ax)
