"""The tables of the random terms' variances and effects."""

from itertools import combinations

import numpy as np
import pandas as pd

from nbsmodels.core.notes import remark
from nbsmodels.core.types import Floats
from nbsmodels.design.inputs.table import label_text
from nbsmodels.display import SummaryTable
from nbsmodels.display.numbers import count_text, number_text
from nbsmodels.display.table import Page
from nbsmodels.errors import OptionError
from nbsmodels.estimation.coefficients import RandomEffects
from nbsmodels.results.state import FitState

RESIDUAL = "Residual"
# With more responses, the summary gives their median and range.
_LISTED_RESPONSES = 4


def _fitted(state: FitState) -> RandomEffects:
    if state.coefficients.random is None:
        raise OptionError("This fit has no random terms. Write one as in 'y ~ x + (1|subject)'.")
    return state.coefficients.random


def variance_table(state: FitState) -> pd.DataFrame:
    """Return `Results.variance_components`."""
    fitted, names, rows = _fitted(state), [], []
    for term, covariance in zip(state.design.random, fitted.covariances, strict=True):
        each = range(len(term.effects))
        for i, j in [
            *zip(each, each, strict=True),
            *(combinations(each, 2) if term.correlated else ()),
        ]:
            effect = term.effects[i] if i == j else f"cov({term.effects[i]}, {term.effects[j]})"
            names.append((term.name, effect))
            rows.append(covariance[:, i, j])
    if not state.design.linked.all():
        names, rows = [*names, (RESIDUAL, "")], [*rows, fitted.noise]
    index = pd.MultiIndex.from_tuples(names, names=["grouping", "effect"])
    return pd.DataFrame(np.array(rows), index, state.design.y.labels)


def effect_table(state: FitState) -> pd.DataFrame:
    """Return `Results.random_effects`."""
    names, rows = [], []
    for term, effects in zip(state.design.random, _fitted(state).effects, strict=True):
        known = np.unique(term.codes) if term.matrix is None else np.arange(len(term.levels))
        levels = term.levels[known]
        levels = (
            levels if len(term.grouping) < 2 else [":".join(map(label_text, v)) for v in levels]
        )
        names += [(term.name, effect, level) for effect in term.effects for level in levels]
        rows.append(effects[:, known].transpose(2, 1, 0).reshape(-1, len(effects)))
    index = pd.MultiIndex.from_tuples(names, names=["grouping", "effect", "level"])
    return pd.DataFrame(np.vstack(rows), index, state.design.y.labels)


def spread_table(state: FitState) -> SummaryTable:
    """Return the summary's table of standard deviations and correlations."""
    fitted, labels, rows = _fitted(state), state.design.y.labels, []
    for term, covariance in zip(state.design.random, fitted.covariances, strict=True):
        sd, name = np.sqrt(covariance.diagonal(axis1=1, axis2=2)), term.name
        rows += [(name, effect, own) for effect, own in zip(term.effects, sd.T, strict=True)]
        for i, j in combinations(range(len(term.effects) * term.correlated), 2):
            both = np.where(sd[:, i] * sd[:, j] > 0, sd[:, i] * sd[:, j], np.nan)
            rows.append(
                (name, f"corr({term.effects[i]}, {term.effects[j]})", covariance[:, i, j] / both)
            )
    rows += [(RESIDUAL, "", np.sqrt(fitted.noise))] * (not state.design.linked.all())
    frame = pd.DataFrame([values for *_, values in rows], columns=list(map(label_text, labels)))
    if len(labels) > _LISTED_RESPONSES:
        frame = frame.T.quantile([0.5, 0, 1]).T.set_axis(["median", "least", "greatest"], axis=1)
    names = [f"{name}: {effect}".removesuffix(": ") for name, effect, _ in rows]
    cells = [
        [name, *map(number_text, row)] for name, row in zip(names, frame.to_numpy(), strict=True)
    ]
    zeros = np.any(
        [(c.diagonal(axis1=1, axis2=2) == 0).any(axis=1) for c in fitted.covariances], axis=0
    )
    whose = f" for {count_text(zeros.sum(), 'response')}" * (len(labels) > 1)
    fact = f"A variance is 0{whose}: the levels differ no more than noise explains."
    footer = remark(fact if zeros.any() else "", "The variances are in `variance_components`.")
    frame.insert(0, "term", names, allow_duplicates=True)
    title = "Random effects: standard deviations"
    return SummaryTable(title, footer, 1, Page([list(frame.columns), *cells]), frame)


def parts_of_residual(state: FitState, j: int) -> Floats:
    """Part what group j's covariates leave among the random terms and, last, the noise."""
    design, fitted, own = state.design, _fitted(state), state.design.y_groups.members[j]
    variances = [
        *fitted.row_variances(design.random)[:, :, own].mean(axis=1),
        state.noise_variances[own],
    ]
    return (
        np.mean(variances / np.sum(variances, axis=0), axis=1)
        if len(own)
        else np.full(len(variances), np.nan)
    )
