"""The multivariate sparse group lasso of Li, Nan and Zhu (2015), solved by ADMM.

It minimises, over blocks B_kj of size p_k x q_j::

    RSS / (2n) + lam * (mix * sum|B| + (1 - mix) * sum sqrt(p_k q_j) * ||B_kj||_F)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.errors import ConvergenceWarning, OptionError, warn
from nbsmodels.study.rival_input import Positions, check_rival_input

# Shares of max|x'y|/n, a penalty that leaves every block at zero whatever the mix.
_PATH = 0.6 ** np.arange(17)
# A path is abandoned once its cross-validated error is this many times its best.
_PAST_THE_MINIMUM = 1.02
# The folds only rank penalties, so they run in single precision to a looser tolerance.
_FOLD_TOLERANCE = 0.05
_OVER_RELAXATION = 1.7
_CHECK_EVERY = 5


@dataclass(frozen=True, eq=False)
class SparseGroupFit:
    """A fitted sparse group lasso.

    Attributes
    ----------
    coef : ndarray of shape (P, Q)
    lam, mix : float
        The penalty's strength, and the L1 share of it.
    violation : float
        The largest breach of the optimality conditions by any entry, as a share of `lam`.
    """

    coef: Floats
    lam: float
    mix: float
    violation: float


def sparse_group_lasso(
    x: Floats,
    y: Floats,
    x_groups: Positions,
    y_groups: Positions,
    *,
    lam: float | None = None,
    mixes: Sequence[float] = (0.2, 0.6, 0.95),
    folds: int = 5,
    random_state: int = 0,
    tol: float = 1e-4,
    max_iter: int = 5000,
) -> SparseGroupFit:
    """Fit the multivariate sparse group lasso, tuned by cross-validation.

    Parameters
    ----------
    x, y : ndarray of shape (n, P) and (n, Q)
        Centred and standardised.
    x_groups, y_groups : sequence of sequence of int
        Column positions; each column is in exactly one group.
    lam : float, optional
        The penalty's strength. By default it is cross-validated.
    mixes : sequence of float
        The L1 shares to try, each from 0 (the group lasso) to 1 (the lasso).
    folds : int
    random_state : int
        Seeds the folds.
    tol : float
        The breach of the optimality conditions allowed in the final fit, as a share of `lam`.
    max_iter : int
        The most iterations at one penalty. A fit that needs more gives a ConvergenceWarning.

    Returns
    -------
    SparseGroupFit
    """
    check_rival_input(x, y, x_groups, y_groups)
    if len(mixes) == 0 or not all(0 <= mix <= 1 for mix in mixes):
        raise OptionError(f"mixes={mixes!r} must hold one or more numbers from 0 to 1.")
    if lam is not None and not 0 < lam < np.inf:
        raise OptionError(f"lam={lam!r} must be a positive number, or None to cross-validate it.")
    if not (tol > 0 and max_iter >= 1):
        raise OptionError(f"tol={tol!r} and max_iter={max_iter!r} must both be positive.")
    rows, columns = np.concatenate(list(x_groups)), np.concatenate(list(y_groups))
    x, y = x[:, rows].astype(float), y[:, columns].astype(float)
    sizes = [np.array([len(group) for group in groups]) for groups in (x_groups, y_groups)]
    solver = _Admm(x, y, sizes, max_iter)
    if lam is None or len(mixes) > 1:
        penalties = _PATH * (np.abs(solver.xty).max() or 1.0) if lam is None else np.array([lam])
        lam, mix = _cross_validate(solver.split(folds, random_state), penalties, mixes)
    else:
        mix = mixes[0]

    violation = solver.solve(lam, mix, tol)
    if violation > tol:
        warn(
            f"The sparse group lasso stopped after {max_iter} iterations, {violation:.2g} of lam "
            f"away from its optimality conditions (tol={tol:g}). Raise max_iter.",
            ConvergenceWarning,
        )
    coef = np.empty_like(solver.coef)
    coef[np.ix_(rows, columns)] = solver.coef
    return SparseGroupFit(coef, float(lam), float(mix), violation)


class _Admm:
    """A solver for data whose groups are runs of columns; each solve starts from the last."""

    def __init__(self, x: Floats, y: Floats, sizes: list[Ints], max_iter: int) -> None:
        self.x, self.y, self.sizes, self.max_iter = x, y, sizes, max_iter
        _, singular, self.axes = np.linalg.svd(x, full_matrices=False)
        self.spectrum = singular[:, None] ** 2 / len(x)
        self.xty = x.T @ y / len(x)
        self.rotated_xty = self.axes @ self.xty
        self.restart()

    def restart(self) -> None:
        self.coef, self.subgradient = np.zeros_like(self.xty), self.xty

    def solve(self, lam: float, mix: float, tol: float) -> float:
        """Update `coef`, and return its breach of the optimality conditions as a share of lam."""
        coef, real = self.coef, self.coef.dtype.type
        # Any rho converges; this one needs few iterations on both flat and spiked spectra.
        rho = real(2 * np.sqrt(lam * max(self.spectrum.max(), 1.0)))
        l1, l2 = real(lam * mix / rho), real(lam * (1 - mix) / rho)
        ridge_axes = (self.axes / (self.spectrum + rho)).T
        state = coef + self.subgradient / rho
        for iteration in range(1, self.max_iter + 1):
            step = coef - state
            step += ridge_axes @ self._descent(coef + step)
            state += real(_OVER_RELAXATION) * step
            self._shrink(state, l1, l2)
            if iteration % _CHECK_EVERY == 0 or iteration == self.max_iter:
                # What shrinking took off is exactly a subgradient of the penalty at coef.
                self.subgradient = rho * (state - coef)
                breach = np.abs(self.axes.T @ self._descent(coef) - self.subgradient).max()
                if breach <= tol * lam:
                    break
        return float(breach / lam)

    def _descent(self, coef: Floats) -> Floats:
        """Return x'(y - x coef)/n in the coordinates of x's principal axes."""
        return self.rotated_xty - self.spectrum * (self.axes @ coef)

    def _shrink(self, values: Floats, l1: float, l2: float) -> None:
        """Set `coef` to the penalty's proximal map: shrink each entry, then each block."""
        heights, widths = self.sizes
        shrunk = np.subtract(values, values.clip(-l1, l1), out=self.coef)
        by_group = np.add.reduceat(shrunk**2, heights.cumsum() - heights)
        norms = np.sqrt(np.add.reduceat(by_group, widths.cumsum() - widths, axis=1))
        excess = norms - l2 * np.sqrt(np.outer(heights, widths))
        factors = np.divide(excess, norms, out=np.zeros_like(norms), where=excess > 0)
        shrunk *= factors.repeat(widths, axis=1).repeat(heights, axis=0)

    def split(self, folds: int, random_state: int) -> list[tuple["_Admm", Floats, Floats]]:
        """Return each fold's solver and held-out x and y, all centred on its training rows."""
        n = len(self.x)
        if not 2 <= folds <= n:
            raise OptionError(f"folds={folds!r} must be from 2 to the number of rows, {n}.")
        labels, parts = np.random.default_rng(random_state).permutation(n) % folds, []
        for train in (labels != fold for fold in range(folds)):
            x, y = ((v - v[train].mean(axis=0)).astype(np.float32) for v in (self.x, self.y))
            solver = _Admm(x[train], y[train], self.sizes, self.max_iter)
            parts.append((solver, x[~train], y[~train]))
        return parts


def _cross_validate(
    parts: list[tuple[_Admm, Floats, Floats]], penalties: Floats, mixes: Sequence[float]
) -> tuple[float, float]:
    """Return the lam and mix with the least held-out squared error."""
    errors, unconverged = {}, 0
    for mix in mixes:
        for solver, _, _ in parts:
            solver.restart()
        best = np.inf
        for lam in penalties:
            error = 0.0
            for solver, x, y in parts:
                unconverged += solver.solve(lam, mix, _FOLD_TOLERANCE) > _FOLD_TOLERANCE
                error += float(np.sum((y - x @ solver.coef) ** 2))
            errors[lam, mix], best = error, min(best, error)
            if error > _PAST_THE_MINIMUM * best:
                break
    if unconverged:
        warn(
            f"{unconverged} cross-validation fits of the sparse group lasso did not converge, so "
            "its penalty may be poorly chosen. Raise max_iter.",
            ConvergenceWarning,
        )
    return min(errors, key=errors.__getitem__)
