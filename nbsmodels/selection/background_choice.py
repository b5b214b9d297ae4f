"""Which response groups predict better with a background, by their errors on rows left out."""

import numpy as np

from nbsmodels.core import fit_constants
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.mixed.kernels import FACTORS, SMALL_EFFECTS, Kernels
from nbsmodels.mixed.reml import MixedModel, fit_mixed_model
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.mixed.whole_fit import fit_as_one_member, held_out_errors
from nbsmodels.runtime.tasks import run_tasks
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.selection.verdicts import Verdicts

_BACKGROUND = SMALL_EFFECTS, FACTORS


def gains_from_background(
    spans: GroupSpans, shared: SharedBasis, verdicts: Verdicts, units: Ints | None, in_order: bool
) -> Bools:
    """Judge the response groups (J,), given their blocks; `units` are left out whole."""
    mask = verdicts.selected
    sizes = np.array([responses.values.shape[1] for responses in spans.responses])
    judged = np.flatnonzero((sizes > 0) & ~mask[spans.ranks > 0].all(axis=0))
    if not len(judged) or shared.basis.rank < 2:
        return np.zeros(len(sizes), dtype=bool)
    tasks = [(spans, shared, j, verdicts, units, in_order) for j in judged]
    gains, execution = np.zeros((len(sizes), 1 + in_order)), shared.products
    gains[judged] = run_tasks(_gain, tasks, len(tasks), execution, label="background", shared=True)
    mean = np.average(gains[judged, 0], weights=sizes[judged])
    overall = max(mean, gains[:, 0].max() / len(judged))
    # Groups without blocks would be one ridge regression, so they have one verdict.
    if (bare := (sizes > 0) & ~mask.any(axis=0)).any():
        gains[bare] = np.average(gains[bare], axis=0, weights=sizes[bare])
    return (overall > fit_constants.FIRST_GAIN) & (gains[:, -1] > fit_constants.FURTHER_GAIN)


def _gain(
    spans: GroupSpans,
    shared: SharedBasis,
    j: int,
    verdicts: Verdicts,
    units: Ints | None,
    in_order: bool,
) -> Floats:
    """Return the share of the blocks' error that a background saves, beside or in place of them.

    The relations of rows `in_order` may drift. They get a second share: that of their last rows,
    when those are predicted from the earlier ones.
    """
    basis, design, y = shared.basis, spans.design, spans.responses[j].values
    groups = np.flatnonzero(verdicts.selected[:, j])
    columns, responses = design.columns_of(groups), basis.responses(y)
    has: Floats | Bools = np.ones((len(y), 1))
    if design.y.gaps is not None:
        has = (~design.y.gaps[:, design.y_groups.members[j]]).mean(axis=1, keepdims=True)

    last = np.arange(len(y)) >= (1 - fit_constants.LAST_ROWS) * len(y)

    def error(model: MixedModel) -> Floats:
        errors = [held_out_errors(model, units)]
        errors += [held_out_errors(model, 1 * last) * last[:, None]] if in_order else []
        return np.maximum([np.nansum(has * values**2) for values in errors], 1e-300)

    both = fit_as_one_member(basis, columns, responses, _BACKGROUND)
    # From another start, collinear blocks could end at a local maximum.
    bare = Kernels(both.kernels.basis, both.kernels.groups)
    blocks = fit_mixed_model(bare, responses, both.shares)
    # The rows left out helped to choose the blocks. Foster and George's (1994) risk inflation,
    # 2 log K for a choice among K, is what that flatters one by, unless its z is two standard
    # errors beyond what chance reaches.
    each = 2 * np.log(len(basis.groups))
    flattery = each * np.sum(verdicts.z[groups, j] < np.sqrt(each) + 2) / basis.df
    saved = 2 * (both.log_likelihood - blocks.log_likelihood) / (basis.df * y.shape[1])
    if not flattery and saved < fit_constants.NEGLIGIBLE_GAIN:
        return np.zeros(1 + in_order)
    least = error(both)
    if len(groups):
        alone = fit_as_one_member(basis, columns[:0], responses, _BACKGROUND)
        least = np.minimum(least, error(alone) * np.exp(-flattery))
    return 1 - least / error(blocks)
