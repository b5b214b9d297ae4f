"""The table of tests of single covariates."""

import numpy as np
import pandas as pd

from nbsmodels.errors import OptionError
from nbsmodels.results.state import FitState
from nbsmodels.selection.record import group_index
from nbsmodels.selection.testing.multiplicity import adjust_pvalues


def covariate_table(state: FitState) -> pd.DataFrame:
    """Return `Results.covariate_tests`."""
    state.require_inference()
    if state.inference.options.mode == "support":
        raise OptionError(
            "inference='support' estimates only the covariates that looked large, so their tests "
            "would be far too significant. Fit again with inference='auto'."
        )
    design, selection = state.design, state.selection
    rows = [np.empty((0, 6))]
    for k, j in np.transpose(selection.ranking())[: selection.mask.sum()].tolist():
        tests, columns = state.covariate_tests[k, j], selection.x_groups.members[k]
        order = np.lexsort([tests.plain, tests.pvalue])
        sides = np.broadcast_arrays(k, j, columns, tests.strongest, tests.plain, tests.pvalue)
        rows.append(np.column_stack(sides)[order])
    *positions, plain, pvalue = np.vstack(rows).T
    groups, y_groups, columns, strongest = (values.astype(np.intp) for values in positions)
    return pd.DataFrame(
        {
            "covariate": design.x.labels[columns].to_flat_index(),
            "covariate_group": group_index(design.x_groups, "")[groups],
            "response_group": group_index(design.y_groups, "")[y_groups],
            "p_value": pvalue,
            "q_value": adjust_pvalues(pvalue, "bh"),
            "plain_p_value": plain,
            "strongest_response": design.y.labels[strongest].to_flat_index().where(plain >= 0),
        }
    )
