"""Errors beside random terms: those of lmerTest, and under a family those of glmer."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.design import Design
from nbsmodels.inference.linear import LinearFit
from nbsmodels.mixed.random.fit import RandomFit, joint_df
from nbsmodels.mixed.random.independent import IndependentRows
from nbsmodels.solvers.projection import decompose


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """The df of estimates from the `fit`'s whitened rows, or from those `rotated`."""

    fit: RandomFit
    rotated: IndependentRows | None = None

    def __call__(self, influence: Floats) -> Floats:
        """Return those (T, q) of T sets of m estimates, whose `influence` is (q n, T, m)."""
        (_, count, m), n = influence.shape, self.fit.design.nobs
        if self.rotated is not None:
            influence = self.rotated.before_rotation(influence.reshape(n, -1))
        each = self.fit.degrees_of_freedom(influence.reshape(-1, n, count * m).swapaxes(0, 1))
        return joint_df(each.reshape(-1, count, m)).T

    def alone(self, r: int) -> "Satterthwaite":
        """Return those of the r-th response."""
        return self if len(self.fit.responses) == 1 else Satterthwaite(self.fit.alone(r))


def linearised(fit: RandomFit) -> LinearFit:
    """Return the estimates as weights on each response's whitened rows."""
    design, y, own = fit.design, fit.design.y, fit.responses
    first, estimate = 1 + len(design.z.labels), fit.coef
    unit = np.where(design.linked, y.scale, 1.0)[own]
    if fit.dispersion is not None:
        estimate = (estimate - np.outer(np.eye(1, len(estimate)), y.mean[own])) / unit
    weights = np.linalg.solve(
        fit.precision, np.broadcast_to(fit.span.root.T, (len(own), *fit.span.root.T.shape))
    )
    span = decompose(np.hstack([design.z.values, design.x.values[:, fit.columns]]))
    df = design.nobs - fit.span.rank
    return LinearFit(
        design,
        terms=np.r_[:first, first + fit.columns],
        responses=own,
        estimate=estimate,
        gain=None,
        influence=fit.hat @ weights / unit[:, None, None],
        resid=fit.resid,
        noise_df=df,
        df_resid=np.full(len(own), float(df)),
        aliased=np.r_[False, span.aliased],
        span=span,
        known_noise=fit.noise,
        own_hat=fit.hat,
        freedom=Satterthwaite(fit),
    )


def on_independent_rows(fit: RandomFit, regress: Callable[[Design], LinearFit]) -> LinearFit:
    """`regress` the fit's one response, on rows that its variances make independent."""
    rows, y, (r,) = IndependentRows(fit.whitener), fit.design.y, fit.responses
    values = fit.working if fit.dispersion is not None else fit.working * y.scale[r] + y.mean[r]
    found = regress(own := rows.design(fit.design, fit.responses, values))
    if fit.dispersion is not None:
        # The noise is at least what the family implies.
        factor = max(1 / (rows.size * own.y.scale[r]) ** 2 / max(found.noise.item(), 1e-300), 1.0)
        leak = found.leak and replace(found.leak, ratio=found.leak.ratio / factor)
        found = replace(found, resid=found.resid * factor**0.5, leak=leak)
    return replace(found, freedom=Satterthwaite(fit, rows))
