"""How well counts and classes were fitted, and what the caller is to be told."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nbsmodels.core.notes import Note, doubt
from nbsmodels.design import Design
from nbsmodels.errors import ConvergenceWarning, name_some, warn
from nbsmodels.estimation.coefficients import Coefficients
from nbsmodels.working.newton import null_predictors
from nbsmodels.working.sample import samples_of

# The residuals vary too much if Pearson's χ² exceeds its mean this far, and at this level.
_OVERDISPERSED, _OVERDISPERSED_LEVEL = 1.5, 0.001


def fit_warnings(separated: pd.Index, unsettled: pd.Index) -> tuple[str, ...]:
    """Warn of the responses whose fit has no maximum, or did not reach it; return the texts."""
    notes = []
    if len(separated):
        fact = (
            f"Separation in {name_some(separated)}: some rows are predicted "
            "perfectly, so the likelihood has no maximum. Firth's bias reduction "
            "keeps the numbers finite; read the large ones as lower bounds."
        )
        notes.append(Note(fact))
        warn(notes[-1])
    if len(unsettled):
        fact = f"The fit did not converge for {name_some(unsettled)}."
        notes.append(doubt(fact, "Use a larger lam, or remove nearly identical covariates."))
        warn(notes[-1], ConvergenceWarning)
    return tuple(notes)


def with_goodness(design: Design, coefficients: Coefficients) -> Coefficients:
    """Add the share of each deviance that is explained, and a note on overdispersion."""
    from scipy.special import chdtrc

    eta, notes = coefficients.linear_predictors(design).T, list(coefficients.notes)
    explained = np.full(len(eta), np.nan)
    for responses, sample in samples_of(design, coefficients.dispersion):
        family = sample.family
        own, null = eta[responses], sample.deviances(null_predictors(sample)).sum(axis=1)
        explained[responses] = 1 - sample.deviances(own).sum(axis=1) / np.maximum(null, 1e-300)
        squares = np.square(sample.residuals(own, "pearson")).sum(axis=1)
        counts = np.count_nonzero(sample.weights, axis=1)
        # One trial has no room for extra variance.
        is_large = sample.weights.max(axis=1) > 1 if family.counts_trials else True
        is_large &= squares > _OVERDISPERSED * counts
        large = design.y.labels[
            responses[is_large & (chdtrc(counts, squares) < _OVERDISPERSED_LEVEL)]
        ]
        if len(large) and family.overdispersed_remedy and design.weights is None:
            fact = (
                f"{name_some(large)} var{'ies' if len(large) == 1 else 'y'} more than the family "
                "allows, which makes classical errors too small."
            )
            notes.append(doubt(fact, family.overdispersed_remedy))
    return replace(coefficients, r_squared=explained, notes=tuple(notes))
