"""Whether fitting blocks apart gave another answer than one regression would."""

import numpy as np

from nbsmodels.design import Design
from nbsmodels.estimation.coefficients import Piece
from nbsmodels.solvers.projection import adjust, decompose, nuisance_basis, take_columns

# A change is material from this share of the coefficient, if it is also this many standard errors.
_SHARE, _STANDARD_ERRORS = 0.1, 0.5


def departure_note(design: Design, pieces: tuple[Piece, ...]) -> list[str]:
    """Describe the largest material difference from the joint fit, if there is one."""
    by_cell: dict[int, list[Piece]] = {}
    for piece in pieces:
        by_cell.setdefault(piece.cell.responses[0], []).append(piece)
    found = [_departure(design, own) for own in by_cell.values() if len(own) > 1]
    size, note = max(found, default=(0.0, ""))
    lead = "Each block was fitted apart, as in the paper, and so takes up the others' effects"
    return [f"{lead}: {note}"] if size > 0 else []


def _departure(whole: Design, pieces: list[Piece]) -> tuple[float, str]:
    responses = pieces[0].cell.responses
    columns = np.unique(np.concatenate([p.cell.columns[p.solution.used] for p in pieces]))
    if not len(columns):
        return 0.0, ""
    apart = np.zeros((len(columns), len(responses)))
    for piece in pieces:
        used = piece.solution.used
        apart[np.searchsorted(columns, piece.cell.columns[used])] += piece.coef[used]
    design = whole.complete_for(responses)
    apart *= (design.x.scale / whole.x.scale)[columns, None]
    nuisance = nuisance_basis(design.z.values, design.z.root)
    x = adjust(nuisance, take_columns(design.x.values, columns))
    y = adjust(nuisance, take_columns(design.y.values, responses))
    span = decompose(x)
    if (df := design.nobs - nuisance.shape[1] - span.rank) < 1:
        return np.finfo(float).tiny, (
            f"with {len(columns):,} covariates in {design.nobs:,} rows, the blocks overlap. "
            "joint=True needs more rows than covariates; estimator='nbslasso' does not."
        )
    joint = span.solve(y)
    noise = np.square(y - x @ joint).sum(axis=0) / df
    std_err = np.sqrt(np.outer(np.square(span.root).sum(axis=1), noise))
    change = np.abs(apart - joint)
    change[change <= np.maximum(_SHARE * np.abs(joint), _STANDARD_ERRORS * std_err) + 1e-9] = 0.0
    # Of the material changes, the best measured one makes the clearest example.
    change /= np.maximum(std_err, 1e-9)
    i, r = np.unravel_index(change.argmax(), change.shape)
    unit = design.y.scale[responses[r]] / design.x.scale[columns[i]]
    return change[i, r], (
        f"the coefficient of '{design.x.labels[columns[i]]}' on '{design.y.labels[responses[r]]}' "
        f"is {apart[i, r] * unit:.3g}, and {joint[i, r] * unit:.3g} in one regression on all of "
        "them. For that regression, as in lm or statsmodels, pass joint=True."
    )
