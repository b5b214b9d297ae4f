"""Whether fitting blocks apart gave another answer than one regression would."""

import numpy as np

from nbsmodels.core.notes import Note
from nbsmodels.design import Design
from nbsmodels.errors import name_some, warn
from nbsmodels.estimation.coefficients import Coefficients, Piece
from nbsmodels.solvers.projection import adjust, decompose, nuisance_basis, take_columns

# A change is material from this share of the coefficient, if it is also this many standard errors.
_SHARE, _STANDARD_ERRORS = 0.1, 0.5


def apart_warnings(design: Design, coefficients: Coefficients) -> tuple[Note, ...]:
    """Warn where adding up blocks that were fitted apart misleads; return the note."""
    by_cell: dict[int, list[Piece]] = {}
    for piece in coefficients.pieces:
        by_cell.setdefault(piece.cell.responses[0], []).append(piece)
    found = [_departure(design, own) for own in by_cell.values() if len(own) > 1]
    size, example = max(found, default=(0.0, ""))
    lead = "Each block was fitted apart, as in the paper, and so takes up the others' effects"
    facts = [f"{lead}: {example}"] * bool(size > 0)
    used = (np.hstack([p.cell.columns[p.solution.used] for p in own]) for own in by_cell.values())
    if twice := sorted({c for columns in used for c in np.flatnonzero(np.bincount(columns) > 1)}):
        facts.append(
            f"Blocks that were fitted apart both hold {name_some(design.x.labels[twice])}, and "
            "predictions add up their coefficients."
        )
    if len(worse := design.y.labels[coefficients.r_squared < -1e-9]):
        facts.append(f"Added up, the blocks fit {name_some(worse, 3)} worse than the mean does.")
    if not facts:
        return ()
    remedy = "For one regression on all of them, as in lm or statsmodels, pass joint=True."
    if size == np.inf:
        remedy = "To fit them together, use estimator='nbslasso'."
    warn(note := Note(" ".join(facts), remedy))
    return (note,)


def _departure(whole: Design, pieces: list[Piece]) -> tuple[float, str]:
    """Return the largest material difference from the joint fit; infinite if there is none."""
    responses = pieces[0].cell.responses
    columns = np.unique(np.concatenate([p.cell.columns[p.solution.used] for p in pieces]))
    if not len(columns):
        return 0.0, ""
    apart = np.zeros((len(columns), len(responses)))
    for piece in pieces:
        used = piece.solution.used
        apart[np.searchsorted(columns, piece.cell.columns[used])] += piece.coef[used]
    design = whole.complete_for(responses)
    apart *= whole.y.scale[responses] / design.y.scale[responses]
    apart *= (design.x.scale / whole.x.scale)[columns, None]
    nuisance = nuisance_basis(design.z.values, design.z.root)
    x = adjust(nuisance, take_columns(design.x.values, columns))
    y = adjust(nuisance, take_columns(design.y.values, responses))
    span = decompose(x)
    if (df := design.nobs - nuisance.shape[1] - span.rank) < 1:
        return np.inf, f"with {len(columns):,} covariates in {design.nobs:,} rows, they overlap."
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
        f"is {apart[i, r] * unit:.3g}, and {joint[i, r] * unit:.3g} in one regression."
    )
