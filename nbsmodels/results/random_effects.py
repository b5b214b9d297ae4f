"""The tables of the random terms' variances and effects."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from nbsmodels.core.notes import remark
from nbsmodels.core.types import Floats
from nbsmodels.design.inputs.table import label_text
from nbsmodels.display import SummaryTable
from nbsmodels.display.numbers import count_text, number_text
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


def _covariances(state: FitState, kind: str) -> Iterator[tuple[str, str, int, int, Floats]]:
    """Yield each fitted entry's grouping, name and place (i, j), with its matrices (Q, d, d).

    A term's variances come first. Its other entries are named as "cov" or "corr", their `kind`.
    """
    for term, matrices in zip(state.design.random, _fitted(state).covariances, strict=True):
        for i, effect in enumerate(term.effects):
            yield term.name, effect, i, i, matrices
        for i, j in combinations(range(len(term.effects)), 2) if term.correlated else ():
            yield term.name, f"{kind}({term.effects[i]}, {term.effects[j]})", i, j, matrices


def variance_table(state: FitState) -> pd.DataFrame:
    """Return `Results.variance_components`."""
    rows = [((term, name), cov[:, i, j]) for term, name, i, j, cov in _covariances(state, "cov")]
    rows += [((RESIDUAL, ""), _fitted(state).noise)] * (not state.design.linked.all())
    names, values = zip(*rows, strict=True)
    index = pd.MultiIndex.from_tuples(names, names=["grouping", "effect"])
    return pd.DataFrame(np.array(values), index, state.design.y.labels)


def effect_table(state: FitState) -> pd.DataFrame:
    """Return `Results.random_effects`."""
    names, rows = [], []
    for term, effects in zip(state.design.random, _fitted(state).effects, strict=True):
        known = np.unique(term.codes) if term.matrix is None else np.arange(len(term.levels))
        levels = term.levels[known]
        if len(term.grouping) > 1:
            levels = [":".join(map(label_text, level)) for level in levels]
        names += [(term.name, effect, level) for effect in term.effects for level in levels]
        rows.append(effects[:, known].transpose(2, 1, 0).reshape(-1, len(effects)))
    index = pd.MultiIndex.from_tuples(names, names=["grouping", "effect", "level"])
    return pd.DataFrame(np.vstack(rows), index, state.design.y.labels)


def spread_table(state: FitState) -> SummaryTable:
    """Return the summary's table of standard deviations and correlations."""
    labels, names, rows = state.design.y.labels, [], []
    zeros = np.zeros(len(labels), dtype=bool)
    for term, name, i, j, cov in _covariances(state, "corr"):
        sd = np.sqrt(cov[:, i, i])
        both = sd * np.sqrt(cov[:, j, j])
        names.append(f"{term}: {name}".removesuffix(": "))
        rows.append(sd if i == j else cov[:, i, j] / np.where(both > 0, both, np.nan))
        zeros |= both == 0
    if not state.design.linked.all():
        names, rows = [*names, RESIDUAL], [*rows, np.sqrt(_fitted(state).noise)]
    frame = pd.DataFrame(rows, columns=list(map(label_text, labels)))
    if len(labels) > _LISTED_RESPONSES:
        frame = frame.T.quantile([0.5, 0, 1]).T.set_axis(["median", "least", "greatest"], axis=1)
    cells = [[name, *map(number_text, row)] for name, row in zip(names, frame.values, strict=True)]
    whose = f" for {count_text(zeros.sum(), 'response')}" * (len(labels) > 1)
    fact = f"A variance is 0{whose}: the levels differ no more than noise explains."
    footer = remark(fact if zeros.any() else "", "The variances are in `variance_components`.")
    frame.insert(0, "term", names, allow_duplicates=True)
    title = "Random effects: standard deviations"
    return SummaryTable(title, footer, 1, frame, [list(frame.columns), *cells])


def parts_of_residual(state: FitState, j: int) -> Floats:
    """Part what group j's covariates leave among the random terms and, last, the noise."""
    design, fitted, own = state.design, _fitted(state), state.design.y_groups.members[j]
    terms = fitted.row_variances(design.random)[:, :, own].mean(axis=1)
    variances = np.vstack([terms, state.noise_variances[own]])
    if not len(own):
        return np.full(len(variances), np.nan)
    return np.mean(variances / variances.sum(axis=0), axis=1)
