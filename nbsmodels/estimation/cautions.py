"""What the caller is told about the estimates. Each function warns, and returns the notes."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from nbsmodels.core.notes import Note, doubt, remark
from nbsmodels.core.types import Ints
from nbsmodels.design import Columns, Design
from nbsmodels.errors import ConvergenceWarning, NBSWarning, name_some, warn
from nbsmodels.estimation.cells import absorbed, same_rows
from nbsmodels.estimation.coefficients import Coefficients, Piece
from nbsmodels.solvers.projection import VARIANCE_FLOOR, decompose
from nbsmodels.working.designs import adjusted, nuisance_of
from nbsmodels.working.sample import samples_of

# A change is material from this share of the coefficient, if it is also this many standard errors.
_SHARE, _STANDARD_ERRORS = 0.1, 0.5
# The residuals vary too much if Pearson's χ² exceeds its mean this far, and at this level.
_OVERDISPERSED, _OVERDISPERSED_LEVEL = 1.5, 0.001
_LARGER_LAM = "Use a larger lam, or remove nearly identical covariates."

Notes = tuple[Note, ...]


def _warn_of(names: Iterable[object], note: Note, category: type[Warning] = NBSWarning) -> Notes:
    """If there are any `names`, put them in the place of the note's {}."""
    if not (names := dict.fromkeys(names)):
        return ()
    warn(note := Note(note.fact.format(name_some(names)), note.remedy, note.gravity), category)
    return (note,)


def lasso_warnings(design: Design, pieces: Iterable[Piece]) -> Notes:
    """Warn of unconverged responses, and of columns that are constant within a fold."""
    unconverged, constant = [], []
    for piece in pieces:
        lasso, cell = piece.solution.lasso, piece.cell
        if lasso is None or (lasso.converged.all() and not any(map(np.any, lasso.fold_constant))):
            continue
        unconverged += design.y.labels[cell.responses[~lasso.converged]].tolist()
        constant += design.x.labels[cell.columns[lasso.fold_constant[0]]].tolist()
        constant += design.y.labels[cell.responses[lasso.fold_constant[1]]].tolist()
    stopped = Note("The lasso did not converge for {}.", _LARGER_LAM)
    set_aside = remark(
        "Constant within the training rows of a cross-validation fold, and set aside in that "
        "fold: {}."
    )
    return _warn_of(unconverged, stopped, ConvergenceWarning) + _warn_of(constant, set_aside)


def idle_column_warnings(design: Design, pieces: tuple[Piece, ...], is_penalized: bool) -> Notes:
    """Warn of fitted columns that do not vary on a response's rows, or beside its adjusters."""
    flat, repeating = [], []

    def named(side: Columns, columns: Ints, responses: Ints) -> list[str]:
        return [f"{label}' for '{design.y.labels[responses[0]]}" for label in side.labels[columns]]

    if design.y.gaps is not None:
        fitted = [(design.x, piece.cell.columns, piece.cell.responses) for piece in pieces]
        fitted += [(design.z, np.flatnonzero(~design.z.constant), own) for own in same_rows(design)]
        for side, columns, responses in fitted:
            rows = design.rows_of(responses)
            values = side.values[np.ix_(rows, columns)] / side.root[rows, None]
            flat += named(side, columns[values.var(axis=0) <= VARIANCE_FLOOR], responses)
    for cell in (piece.cell for piece in pieces if is_penalized and len(design.z.labels)):
        part = design.complete_for(cell.responses)
        is_repeat = absorbed(part, cell.columns) & ~part.x.constant[cell.columns]
        repeating += named(design.x, cell.columns[is_repeat], cell.responses)
    guessed = remark(
        "Some columns do not vary on the rows that a response has: {}. Their coefficient is 0, so "
        "predictions for other values of them are guesses."
    )
    others = "the adjusters" if design.lags is None else "a response's own lags or the adjusters"
    left_out = remark(f"Some covariates repeat {others}, which carry their effect: {{}}.")
    return _warn_of(flat, guessed) + _warn_of(repeating, left_out)


def likelihood_warnings(separated: Iterable[object], unsettled: Iterable[object] = ()) -> Notes:
    """Warn of the responses whose likelihood has no maximum, or whose fit did not reach it."""
    unbounded = Note(
        "Separation in {}: some rows are predicted perfectly, so the likelihood has no maximum. "
        "Firth's bias reduction keeps the numbers finite; read the large ones as lower bounds."
    )
    stopped = doubt("The fit did not converge for {}.", _LARGER_LAM)
    return _warn_of(separated, unbounded) + _warn_of(unsettled, stopped, ConvergenceWarning)


def variance_warnings(unsettled: Iterable[object]) -> Notes:
    """Warn of the responses whose variances were not found."""
    fact = "The variances of the random terms did not converge for {}."
    return _warn_of(unsettled, doubt(fact, "Use fewer random terms."), ConvergenceWarning)


def overdispersion_notes(design: Design, coefficients: Coefficients) -> Iterator[Note]:
    """Note, without a warning, the counts that vary more than their family allows."""
    for responses, sample in samples_of(design, coefficients.dispersion):
        if not (remedy := sample.family.overdispersed_remedy) or design.weights is not None:
            continue
        eta = coefficients.linear_predictors(design).T[responses]
        squares = np.square(sample.residuals(eta, "pearson")).sum(axis=1)
        counts = np.count_nonzero(sample.weights, axis=1)
        # One trial has no room for extra variance.
        is_large = sample.weights.max(axis=1) > 1 if sample.family.counts_trials else True
        is_large &= squares > _OVERDISPERSED * counts
        is_large &= scipy.special.chdtrc(counts, squares) < _OVERDISPERSED_LEVEL
        if len(large := design.y.labels[responses[is_large]]):
            vary = f"{name_some(large)} var{'ies' if len(large) == 1 else 'y'} more than the family"
            yield doubt(f"{vary} allows, which makes classical errors too small.", remedy)


def apart_warnings(design: Design, coefficients: Coefficients) -> Notes:
    """Warn where adding up blocks that were fitted apart misleads."""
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
    x, y = adjusted(design, design.x, columns), adjusted(design, design.y, responses)
    span = decompose(x)
    if (df := design.nobs - nuisance_of(design).shape[1] - span.rank) < 1:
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
