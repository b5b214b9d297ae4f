"""``missing=``: which incomplete rows go, which gaps are filled, and what the caller is told."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import Literal

import numpy as np

from nbsmodels.core.notes import Note
from nbsmodels.core.types import Bools, Floats
from nbsmodels.design.design import FEWEST_ROWS, Design
from nbsmodels.design.encoding.recipe import Recipe
from nbsmodels.design.filling import column_means, fill, learn_fillers
from nbsmodels.design.row_choice import RowChoice
from nbsmodels.design.unread_side import UnreadSide
from nbsmodels.errors import DataError, counted, name_some

Missing = Literal["drop", "raise", "mean", "available"]

# From this share of rows that "available" would save, the warning points to it.
_MANY_ROWS = 0.1


def rows_to_keep(
    y: UnreadSide, x: UnreadSide, others: list[UnreadSide], choice: RowChoice, missing: str
) -> tuple[Bools, list[str]]:
    """Return the rows in use, and a note on those that were wanted and are incomplete.

    Every row needs all of the `others`: the adjusters first, then offsets and random terms.
    """
    wanted = choice.wanted
    (y_rows, no_y, y_counts), (x_rows, _, x_counts) = y.gaps(wanted), x.gaps(wanted)
    lost, counts = np.zeros_like(wanted), Counter[Hashable]()
    for rows, _, lacking in (side.gaps(wanted) for side in others):
        lost, counts = lost | rows, counts | lacking
    if choice.weights is not None and (unweighted := np.isnan(choice.weights)).any():
        lost, counts["weights"] = lost | unweighted, int(unweighted.sum())
    unusable = lost = lost | no_y
    if missing != "available":
        lost, counts = lost | y_rows, y_counts | counts
    elif no_y.any():
        counts["every response"] = int(no_y.sum())
    if missing in ("drop", "raise"):
        lost, counts = lost | x_rows, counts | x_counts
    kept = wanted & ~lost
    if not lost.any():
        return kept, []
    blame = ", ".join(f"'{label}' ({count:,})" for label, count in counts.most_common(5))
    blame += f" and {len(counts) - 5:,} more columns" if len(counts) > 5 else ""
    share = f"{lost.sum():,} of {wanted.sum():,} rows"
    if missing == "raise":
        raise DataError(
            f'Values are missing in {share}: in {blame}. Pass missing="drop" to leave those rows '
            'out, or missing="available" to use what they have.'
        )
    fact, remedy = f"Dropped {share} for missing values in {blame}.", ""
    saved, is_most = int((lost & ~unusable).sum()), lost.sum() > wanted.sum() / 2
    if is_most or kept.sum() < FEWEST_ROWS + len(others[0].sources):
        fact += " That is most of the data." * bool(is_most)
        remedy = "To keep more, leave those columns out"
        remedy += f', or pass missing="available" to keep {saved:,} of them.' if saved else "."
    elif saved >= _MANY_ROWS * wanted.sum():
        remedy = f'missing="available" would keep {saved:,} of them.'
    return kept, [Note(fact, remedy)]


def fill_covariates(
    x: Floats, z: Floats, weights: Floats | None, recipe: Recipe, regress: bool, notes: list[str]
) -> Recipe:
    """Fill the gaps of `x` in place and say so in `notes`; return a recipe that does the same."""
    labels, means, gaps = recipe.x.labels, column_means(x, weights), np.isnan(x)
    if np.isnan(means).any():
        empty = name_some(labels[np.isnan(means)])
        raise DataError(f"There is no value to average in {empty}; leave them out.")
    incomplete, fillers = np.flatnonzero(gaps.any(axis=0)), []
    if regress:
        means = np.r_[means, column_means(z, weights)]
    if regress and len(incomplete):
        centred = np.hstack([x, z]) - means
        fillers = learn_fillers(centred, incomplete, np.isnan(centred))
    if n_cells := int(gaps.sum()):
        fill(x, z, means, fillers)
        what = f"{n_cells:,} missing cell{'s' * (n_cells > 1)}"
        how = "by regression on the other columns" if regress else "with the column's mean"
        fact = (
            f"Filled {what} in {counted(labels[incomplete], 'covariate')} {how}; standard errors "
            "treat them as observed."
        )
        remedy = "Filled rows are noisier, which robust errors such as cov_type='HC1' allow for."
        if not regress:
            fact += " That can select a null group which is correlated with a true one."
            remedy = 'missing="available" fills by regression.'
        notes.append(Note(fact, remedy))
    return replace(recipe, means=means, fillers=tuple(fillers) if regress else None)


def response_notes(design: Design) -> list[str]:
    """Say how many rows the responses have; refuse one that has too few."""
    if design.y.gaps is None:
        return []
    labels, counts = design.y.labels, design.y.counts
    if (scarce := counts < (fewest := FEWEST_ROWS + len(design.z.labels))).any():
        raise DataError(
            f"Too few rows have a value of {name_some(labels[scarce])}: each response needs at "
            f"least {fewest}. Leave them out."
        )
    return [
        f"Each response uses the rows that it has: {counts.min():,} for '{labels[counts.argmin()]}'"
        f" at the least, and {counts.max():,} at the most. That assumes that a gap does not depend "
        "on the value that is missing, given the model's covariates."
    ]
