"""One fit from end to end: select, estimate, plan the inference."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from nbsmodels.core.types import Bools, Ints
from nbsmodels.design import Design
from nbsmodels.design.random_terms import coarsest_units
from nbsmodels.errors import DataError, OptionError, check_share
from nbsmodels.estimation import FitOptions, estimate_blocks, find_cells
from nbsmodels.estimation.cautions import overdispersion_notes
from nbsmodels.estimation.cells import has_room
from nbsmodels.estimation.estimators import estimator_for, is_blockwise
from nbsmodels.inference import Inference, InferenceOptions
from nbsmodels.inference.type_two import type_two
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.results.state import FitState
from nbsmodels.runtime.tasks import Execution, single_threaded_blas
from nbsmodels.selection import Selection, SelectOptions, select_blocks
from nbsmodels.selection.options import BackgroundChoice
from nbsmodels.selection.search.dependence import cluster_roles
from nbsmodels.selection.selectors import selector_for
from nbsmodels.selection.testing.multiplicity import adjust_pvalues
from nbsmodels.selection.verdicts import TESTS
from nbsmodels.validation.folds import make_splits, take_plan

_FEWEST_SPLIT_DF = 4


@dataclass(frozen=True, eq=False)
class Settings:
    """The checked arguments of a fit; `select`, `fit` and `infer` are each stage's options."""

    select: SelectOptions
    selection: Selection | None  # One that was made earlier on the same groups
    fit: FitOptions
    folds: Any  # A `fold_plan`
    infer: InferenceOptions
    split_fraction: float
    background: BackgroundChoice  # What estimation is to do, given the selector and the estimator
    on_background: Bools | None = None  # (J,), as a given Selection decided, perhaps on other rows

    def __post_init__(self) -> None:
        check_share("split_fraction", self.split_fraction)
        if self.infer.mode == "split" and self.select.given is not None:
            raise OptionError(
                "inference='split' must make the selection itself, on its own rows; name a "
                "selector. For blocks chosen without these rows, inference='blocks' is valid."
            )
        selector = selector_for(self.selection.options if self.selection else self.select)
        if self.infer.mode == "conditional" and not selector.by_pvalue:
            raise OptionError(
                "inference='conditional' allows for the test that selected each block on these "
                f"rows, and the selector {selector.name!r} made none. Use a selector that goes by "
                "p-values, such as the default, or inference='auto'."
            )

    def take(self, rows: Ints) -> Self:
        """Return the settings for a fit on some of the rows, without inference."""
        select, folds = self.select.take(rows), take_plan(self.folds, rows)
        return replace(self, select=select, folds=folds, infer=InferenceOptions("none"))

    def units(self, design: Design) -> Ints | None:
        """Label the sets of rows that depend on each other, which a fold keeps together."""
        n = design.nobs
        if design.random:
            return coarsest_units(design.random)
        if self.select.clusters is not None:
            return cluster_roles(self.select.clusters)[0]
        if self.infer.clusters is not None:
            return cluster_roles(self.infer.clusters.reshape(n, -1))[0]
        if self.select.block_length is None and self.infer.cov_type != "HAC" and not design.n_lags:
            return None
        run = max(self.select.block_length or 1, self.infer.maxlags + 1, design.n_lags + 1)
        return np.arange(n) // max(min(run, n // 5), 1)


def run(design: Design, settings: Settings, execution: Execution) -> FitState:
    """Fit `design`."""
    options, selection, inference_rows = settings.fit, settings.selection, None
    mode, estimator = settings.infer.mode, estimator_for(options)
    # Debiasing starts from a cross-validated lasso, whatever the estimator.
    is_open = mode in ("auto", "conditional") and not estimator.own_errors
    may_debias = is_open or mode in ("debiased", "split")
    # With a background, folds measure prediction intervals, and tune the fit under a link.
    may_hold_out = settings.background and (mode != "none" or design.linked.any())
    is_tuned = estimator.penalized and options.is_cross_validated
    if is_tuned or may_hold_out or (may_debias and not design.linked.all()):
        # The lasso sees rows that the random terms' variances have made independent.
        units = None if design.random else settings.units(design)
        seed = settings.select.random_state
        options = replace(options, splits=make_splits(settings.folds, design, units, seed))

    shared = SharedBasis(design, execution)
    selected_by = selection.options if selection else settings.select
    confirms = selector_for(selected_by).keeps_all and mode not in ("none", "split")
    with single_threaded_blas():
        if mode == "split":
            rows, inference_rows = _split_rows(design, settings)
            selection = select_blocks(design.take(rows), settings.select.take(rows), execution)
            selection = replace(selection, x_groups=design.x_groups, y_groups=design.y_groups)
        elif selection is None:
            selection = select_blocks(design, settings.select, execution, shared, confirms)
        if is_blockwise(options) and _needs_one_regression(design, selection.mask):
            options = replace(options, joint=True)
        decided = settings.on_background
        decided = selection.on_background if decided is None else decided
        coefficients = estimate_blocks(shared, selection, options, settings.background, decided)
        if settings.infer.cov_type == "nonrobust":
            # Robust errors allow for what a family's variance misses.
            notes = *coefficients.notes, *overdispersion_notes(design, coefficients)
            coefficients = replace(coefficients, notes=notes)
        # The intervals allow for the other groups if the block tests did.
        choices = settings.select.background, selection.options.background
        allows = selection.details is not None and False not in choices
        inference = Inference.plan(
            shared, selection, coefficients, options, settings.infer, inference_rows, allows
        )
        if confirms:
            selection = _confirmed(selection, inference, settings.select)
    return FitState(design, selection, coefficients, options, inference, inference_rows)


def _confirmed(selection: Selection, inference: Inference, select: SelectOptions) -> Selection:
    """Test each block given the others, wherever a plain fit of them all is possible.

    Those that have no test of type II get the default selector's.
    """
    design, verdicts = inference.design, selection.verdicts
    terms, pvalue, is_possible = type_two(inference, selection.mask)
    z, is_tested = selection.marginal.z.copy(), is_possible & selection.mask
    lacking = is_tested & np.isnan(pvalue)
    terms.test[lacking] = TESTS.index("score")
    # A single group has no others, so its marginal test is the one wanted.
    pvalue = np.where(np.isnan(pvalue), selection.marginal.pvalue, pvalue)
    if (lacking := lacking & (np.isnan(pvalue) | (len(design.x_groups) > 1))).any():
        own = [design.y_groups.members[j] for j in np.flatnonzero(lacking.any(axis=0))]
        options = replace(select, selector=SelectOptions.selector, given=None, background=False)
        found = select_blocks(design.only(np.concatenate(own)), options, inference.execution)
        pvalue[lacking], z[lacking] = found.verdicts.pvalue[lacking], found.verdicts.z[lacking]
    verdicts = replace(verdicts, conditional=is_tested, pvalue=pvalue, z=z, terms=terms)
    qvalue = adjust_pvalues(pvalue, selection.options.error_control)
    return replace(selection, verdicts=verdicts, qvalue=qvalue)


def _needs_one_regression(design: Design, mask: Bools) -> bool:
    """Tell whether blocks must not be fitted apart and added up.

    Effects do not add up on a link's scale, random terms need one model, and interactions
    would each bring the same parts.
    """
    if design.linked.any() or design.random:
        return True
    cells = find_cells(design, mask) if design.parts else []
    has_parts = any(len(design.parts_of(cell.columns)) for cell in cells)
    return has_parts and all(has_room(design, cell, 1) for cell in cells)


def _split_rows(design: Design, settings: Settings) -> tuple[Ints, Ints]:
    """Part the rows that select from those that infer, keeping the two independent."""
    n, share, clusters = design.nobs, settings.split_fraction, settings.infer.clusters
    if settings.select.clusters is not None or clusters is not None or design.random:
        clusters = settings.units(design)
    if clusters is None and settings.units(design) is not None:
        selecting = np.arange(n) < round(share * n)
    else:
        units = np.arange(n) if clusters is None else clusters
        rng = np.random.default_rng([settings.select.random_state, 4])
        order = rng.permutation(units.max() + 1)
        selecting = order[units] < round(share * len(order))
    given = clusters, settings.select.clusters, settings.infer.clusters
    for codes in (c for each in given if each is not None for c in each.reshape(n, -1).T):
        first, second = (len(np.unique(codes[rows])) for rows in (selecting, ~selecting))
        if min(first, second) < 2:
            raise DataError(
                f"{len(np.unique(codes))} clusters are too few for inference='split' with "
                f"split_fraction={share:.2g}: {first} would select and {second} give the errors, "
                "and each part needs two. Use inference='auto'."
            )
    if min(selecting.sum(), n - selecting.sum()) - 1 - len(design.z.labels) < _FEWEST_SPLIT_DF:
        raise DataError(
            f"{n} rows are too few for inference='split' with split_fraction={share:.2g}; use "
            "inference='auto'."
        )
    return np.flatnonzero(selecting), np.flatnonzero(~selecting)
