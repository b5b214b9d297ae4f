"""How often each block is selected when the rows are subsampled."""

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Ints
from nbsmodels.design import Design
from nbsmodels.design.random_terms import coarsest_units
from nbsmodels.errors import OptionError, check_count, check_share
from nbsmodels.runtime.tasks import WITHIN_TASK, Execution, iter_tasks
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.record import block_frame
from nbsmodels.selection.search.dependence import cluster_roles
from nbsmodels.selection.select import select_blocks
from nbsmodels.selection.selectors import selector_for


def selection_stability(
    design: Design, options: SelectOptions, n_subsamples: int, fraction: float, execution: Execution
) -> pd.DataFrame:
    """Return each block's selection frequency (K, J) over subsamples without replacement."""
    check_count("n_subsamples", n_subsamples, least=1)
    check_share("fraction", fraction)
    if selector_for(options).fixed:
        raise OptionError("A fixed selection is the same on every subsample; name a selector.")
    if round(fraction * design.nobs) < 2:
        raise OptionError(f"fraction={fraction} leaves too few of the {design.nobs} rows.")
    rng = np.random.default_rng([options.random_state, 2])
    subsamples = (draw_rows(design, fraction, options, rng) for _ in range(n_subsamples))
    tasks = ((design.take(rows), options.take(rows)) for rows in subsamples)
    execution = execution.for_arrays_of(design.x.values.size)
    masks = iter_tasks(_selected, tasks, n_subsamples, execution, label="subsamples")
    return block_frame(sum(masks, np.array(0)) / n_subsamples, design.x_groups, design.y_groups)


def draw_rows(
    design: Design, fraction: float, options: SelectOptions, rng: np.random.Generator
) -> Ints:
    """Draw a sorted share of n rows, in whole clusters or runs where there are such."""
    units = coarsest_units(design.random) if design.random else cluster_roles(options.clusters)[0]
    units = np.arange(design.nobs) // (options.run_length or 1) if units is None else units
    names = np.unique(units)
    drawn = names[rng.permutation(len(names))[: max(round(fraction * len(names)), 2)]]
    return np.flatnonzero(np.isin(units, drawn))


def _selected(design: Design, options: SelectOptions) -> Bools:
    return select_blocks(design, options, WITHIN_TASK).mask
