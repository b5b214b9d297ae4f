"""The restricted likelihood (3) and its derivatives, as one compiled kernel.

V = diag(d) + F' diag(c) F, where d = θ'D and c = θ'L: see `Kernels`.
"""

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.solvers.compile import kernel, subroutine
from nbsmodels.solvers.dense import (
    PLAIN,
    TRANSPOSED,
    combination,
    gram,
    invert,
    product,
    scale_columns,
    scale_rows,
    squared,
)

_ROUNDING = 1e-14

# FV⁻¹, FV⁻¹F', FV⁻¹Y, V⁻¹Y, tr(V⁻¹D_aV⁻¹D_b) and log det V.
_Solved = tuple[Floats, Floats, Floats, Floats, Floats, float]


@subroutine
def _by_woodbury(
    diagonals: Floats, factors: Floats, y: Floats, theta: Floats, d: Floats, c: Floats
) -> _Solved:
    """Invert I + F diag(d)⁻¹ F' diag(c), which is as small as the factors are few."""
    (count, rank), width, log_det = diagonals.shape, len(factors), 0.0
    ratios, precision = np.empty((count, rank)), np.empty(rank)
    for i in range(rank):
        precision[i] = 1 / d[i]
        log_det += np.log(d[i])
    grams, inverse = np.empty((count * width, width)), np.zeros((width, width))
    for a in range(count):
        for i in range(rank):
            ratios[a, i] = np.sqrt(diagonals[a, i]) * precision[i]
        part = gram(scale_columns(factors, ratios[a]))
        for k in range(width):
            for m in range(width):
                grams[a * width + k, m] = part[k, m]
                inverse[k, m] += theta[a] * part[k, m] * c[m]
    for k in range(width):
        inverse[k, k] += 1
    log_det += invert(inverse)
    solved = scale_columns(product(inverse, PLAIN, factors, PLAIN), precision)
    effects = product(solved, PLAIN, y, PLAIN)
    residuals = product(factors, TRANSPOSED, scale_rows(effects, c), PLAIN)
    for i in range(rank):
        for j in range(residuals.shape[1]):
            residuals[i, j] = (y[i, j] - residuals[i, j]) * precision[i]

    pulls, leverage = product(grams, PLAIN, inverse, TRANSPOSED), np.zeros(rank)
    between, traces = np.zeros((width, width)), np.zeros((count, count))
    for k in range(width):
        for i in range(rank):
            leverage[i] += c[k] * factors[k, i] * solved[k, i]
    for a in range(count):
        for k in range(width):
            for m in range(width):
                between[k, m] += theta[a] * pulls[a * width + k, m]
        for b in range(a + 1):
            total = 0.0
            for i in range(rank):
                total += diagonals[a, i] * diagonals[b, i] * (1 - 2 * leverage[i]) / (d[i] * d[i])
            for k in range(width):
                for m in range(width):
                    total += c[k] * c[m] * pulls[a * width + k, m] * pulls[b * width + m, k]
            traces[a, b] = traces[b, a] = total
    return solved, between, effects, residuals, traces, log_det


@subroutine
def _by_inverse(diagonals: Floats, factors: Floats, y: Floats, d: Floats, c: Floats) -> _Solved:
    """Invert V itself."""
    inverse = product(factors, TRANSPOSED, scale_rows(factors, c), PLAIN)
    for i in range(len(d)):
        inverse[i, i] += d[i]
    log_det = invert(inverse)
    solved = product(factors, PLAIN, inverse, PLAIN)
    residuals = product(inverse, PLAIN, y, PLAIN)
    between = product(solved, PLAIN, factors, TRANSPOSED)
    traces = product(diagonals, PLAIN, squared(inverse), PLAIN)
    traces = product(traces, PLAIN, diagonals, TRANSPOSED)
    return solved, between, product(factors, PLAIN, residuals, PLAIN), residuals, traces, log_det


@kernel
def evaluate(
    diagonals: Floats,
    factors: Floats,
    loadings: Floats,
    y: Floats,
    outside: Floats,
    df: int,
    theta: Floats,
) -> tuple[float, Floats, Floats, Floats]:
    """Return the log likelihood, each s², the information, and the mean of y'V⁻¹K_aV⁻¹y/s².

    The responses have the coordinates `y` (r, q), and sums of squares `outside` the axes.
    """
    (count, rank), q = diagonals.shape, len(outside)
    d, c = combination(theta, diagonals), combination(theta, loadings)
    # V is inverted without the factors that have no variance now, which are often most of them.
    places, width = np.empty(len(c), np.intp), 0
    for k in range(len(c)):
        places[width] = k
        width += c[k] != 0
    active, weights = np.empty((width, rank)), np.empty(width)
    for k in range(width):
        weights[k] = c[places[k]]
        for i in range(rank):
            active[k, i] = factors[places[k], i]
    # The two cost the same at about this width.
    if 3 * width < 2 * rank:
        parts = _by_woodbury(diagonals, active, y, theta, d, weights)
    else:
        parts = _by_inverse(diagonals, active, y, d, weights)
    solved, between, effects, residuals, traces, log_det = parts
    if width < len(c):
        # FV⁻¹ = (F - FV⁻¹A' diag(c) A)/d. It would cancel in the active rows A, which are known.
        known, cross = solved, product(factors, PLAIN, solved, TRANSPOSED)
        solved = product(scale_columns(cross, weights), PLAIN, active, PLAIN)
        for k in range(len(c)):
            for i in range(rank):
                solved[k, i] = (factors[k, i] - solved[k, i]) / d[i]
        for k in range(width):
            for i in range(rank):
                solved[places[k], i] = known[k, i]
        between = product(solved, PLAIN, factors, TRANSPOSED)
        effects = product(solved, PLAIN, y, PLAIN)

    # Each y'V⁻¹K_aV⁻¹y. Weighted by θ, they add up to y'V⁻¹y.
    forms = product(loadings, PLAIN, squared(effects), PLAIN)
    on_axes = product(diagonals, PLAIN, squared(residuals), PLAIN)
    for j in range(q):
        forms[0, j] += outside[j] / (theta[0] * theta[0])
        for a in range(count):
            forms[a, j] += on_axes[a, j]
    variances, observed = combination(theta, forms), np.zeros(len(theta))
    deviance = q * (log_det + (df - rank) * np.log(theta[0]))
    for j in range(q):
        variances[j] = max(variances[j], 1e-300) / df
        deviance += df * np.log(variances[j])
        for a in range(len(theta)):
            observed[a] += forms[a, j] / (q * variances[j])

    information = product(loadings, PLAIN, squared(between), PLAIN)
    information = product(information, PLAIN, loadings, TRANSPOSED)
    rounding = np.empty(count)
    for a in range(count):
        rounding[a] = _ROUNDING * information[a, a]
    mixed = product(diagonals, PLAIN, squared(solved), TRANSPOSED)
    mixed = product(mixed, PLAIN, loadings, TRANSPOSED)
    for a in range(count):
        for b in range(len(theta)):
            information[a, b] += mixed[a, b] + (traces[a, b] if b < count else 0.0)
            information[b, a] += mixed[a, b]
    information[0, 0] += (df - rank) / (theta[0] * theta[0])
    # With hardly any noise, G less a group is a difference of huge terms. Its information is then
    # kept above their rounding error, and above the bound that Cauchy and Schwarz give.
    for a in range(count):
        least = rounding[a]
        for i in range(rank):
            least += _ROUNDING * (diagonals[a, i] / d[i]) * (diagonals[a, i] / d[i])
        for b in range(len(theta)):
            if (b < a or b >= count) and information[b, b] > 0:
                least = max(least, information[a, b] * information[a, b] / information[b, b])
        information[a, a] = max(information[a, a], least)
    return -deviance / 2, variances, information, observed
