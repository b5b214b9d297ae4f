"""Whether the data shows a background beside the selected blocks."""

import numpy as np

from nbsmodels._types import Bools, Floats, Ints
from nbsmodels.estimation.cells import Cell
from nbsmodels.runtime import run_tasks, stop_if_cancelled
from nbsmodels.solvers.projection import take_columns
from nbsmodels.solvers.ridge import BlockFit, fit_block, fit_ridge
from nbsmodels.solvers.spectrum import Responses, Spectrum
from nbsmodels.solvers.tuning import log_choose

# The level for the first cell with a background, and for the others. A term pays for itself in
# prediction at about the second, as under AIC.
_FIRST_LEVEL, _FURTHER_LEVEL = 0.05, 0.2
# Beside blocks that leave less of the variance, lone effects are not worth a pass over X'Y.
_LITTLE_LEFT = 0.1
_MOST_RESPONSES = 256
_SKEWNESS_RANGE = 0.05, np.sqrt(8)


def shows_background(
    spectrum: Spectrum, rows: Floats, y: Responses, cells: list[Cell], n_groups: int
) -> Bools:
    """Decide for each cell; `rows` (n, Q) and `y` hold all the responses.

    One cell must show a background at a level that allows for their number. The others then
    need less evidence.
    """
    alone = fit_ridge(spectrum.values, spectrum.df, y).loglik.max(axis=0)
    enough, execution = _FIRST_LEVEL / len(cells), spectrum.execution
    tasks = ((spectrum, rows, y, alone, cell, n_groups, enough) for cell in cells)
    found = run_tasks(_pvalue, tasks, len(cells), execution, label="background", shared=True)
    pvalues = np.array(found)
    ranks = np.arange(1, len(cells) + 1)
    somewhere = (np.sort(pvalues) * len(cells) <= _FIRST_LEVEL * ranks).any()
    return somewhere & (pvalues <= _FURTHER_LEVEL)


def _pvalue(
    spectrum: Spectrum,
    rows: Floats,
    y: Responses,
    alone: Floats,
    cell: Cell,
    n_groups: int,
    enough: float,
) -> float:
    """Return a cell's p-value over the share of variance that its blocks leave.

    The less they leave, the less a background could add, and the stronger the evidence must be.
    Below `enough` the value is only an upper bound.
    """
    stop_if_cancelled()
    if len(cell.columns) == (usable := np.count_nonzero(spectrum.weights)):
        return np.inf
    responses = cell.responses[:: -(-len(cell.responses) // _MOST_RESPONSES)]
    rows, y = take_columns(rows, responses), y.take(responses)
    gram = rows.T @ rows
    block = fit_block(spectrum.columns[:, cell.columns], y, spectrum.df)
    # A minority of the columns that does no better than the background alone, after the price of
    # choosing it, may only stand in for the background. It would hide that from the test.
    price, is_minority = log_choose(n_groups, len(cell.groups)), 0 < 2 * len(cell.columns) < usable
    if is_minority and block.loglik.sum() - price < alone[responses].sum():
        block = fit_block(spectrum.columns[:, :0], y, spectrum.df)
    left = float(np.mean(block.squares / np.maximum(np.diagonal(gram), block.squares)))
    pvalues = score_tests(spectrum, y, gram, block)
    factor = (len(pvalues) + (left > _LITTLE_LEFT)) / max(left, 1e-12)
    if left > _LITTLE_LEFT and factor * min(pvalues) >= enough:
        pvalues.append(lone_test(spectrum, y, block, cell.columns))
    return factor * min(pvalues)


def lone_test(spectrum: Spectrum, y: Responses, block: BlockFit, selected: Ints) -> float:
    """Test the strongest entry outside the `selected` columns, with Bonferroni's correction."""
    from scipy.special import betaincc

    columns, basis = spectrum.columns, block.basis
    score = (y.inside - basis @ (block.fitted * block.along)).T @ columns
    score[:, selected] = 0.0
    squares = spectrum.column_squares
    information = squares - block.fitted.T @ np.square(basis.T @ columns)
    information = np.maximum(information, 1e-9 * squares.max())
    share = (score**2 / information).max(axis=1) / np.maximum(block.squares, 1e-12 * spectrum.df)
    return min(score.size * betaincc(0.5, (spectrum.df - 1) / 2, min(share.max(), 1.0)), 1.0)


def score_tests(spectrum: Spectrum, y: Responses, gram: Floats, block: BlockFit) -> list[float]:
    """Test for a variance component on all the columns, given a block's; `gram` is Y'Y.

    The moments are those under random rotations of the whitened rows, and the tail is Pearson's
    type III. Three kernels look for signal on the leading axes, on the first √m, and on most.
    """
    from scipy.special import gammaincc

    df, values, basis, fitted = spectrum.df, spectrum.values, block.basis, block.fitted
    resid = y.inside - basis @ (fitted * block.along)
    white = np.sqrt(1 - fitted) * block.along
    correlation = gram - block.along.T @ block.along + white.T @ white
    correlation /= np.sqrt(np.outer(block.squares, block.squares))
    q = len(correlation)
    spread = max((np.square(correlation).sum() - q**2 / df) * df / max(df - 1, 1), 1.0)
    own_score = df * (fitted * white**2).sum(axis=0) / block.squares - fitted.sum(axis=0)
    own_variance = np.square(fitted).sum(axis=0) - fitted.sum(axis=0) ** 2 / df

    pvalues = []
    for knee in values[[-1, -int(np.sqrt(len(values))), len(values) // 2]]:
        kernel = values / (values + knee)
        pulled = basis * kernel[:, None]
        inner = basis.T @ pulled
        trace = kernel.sum() - np.diagonal(inner) @ fitted
        variance = kernel @ kernel - 2 * np.einsum("ij,ij->j", pulled, pulled) @ fitted
        variance += np.einsum("ij,ij->j", fitted, np.square(inner) @ fitted) - trace**2 / df
        # The block's variance was estimated, so its direction is regressed out.
        cross = np.diagonal(inner) @ (fitted * (1 - fitted)) - trace * fitted.sum(axis=0) / df
        slope = cross / np.where(own_variance > 1e-12, own_variance, np.inf)
        variance -= slope * cross
        score = df * (kernel @ resid**2) / block.squares - trace - slope * own_score
        testable = (variance > 1e-10) & (block.squares > 1e-12 * df)
        z = (score[testable] / np.sqrt(2 * variance[testable] * spread * df / (df + 2))).sum()
        pvalues.append(1.0)
        # Below this no tail is small enough to matter.
        if z > 1:
            skewness = _skewness(kernel, basis, fitted.mean(axis=1), df)
            skewness *= min(np.vdot(correlation @ correlation, correlation) / spread**1.5, 1.0)
            shape = 4 / np.clip(skewness, *_SKEWNESS_RANGE) ** 2
            pvalues[-1] = gammaincc(shape, shape + z * np.sqrt(shape))
    return pvalues


def _skewness(kernel: Floats, basis: Floats, fitted: Floats, df: int) -> float:
    """Return the skewness of one response's score, from the traces of (V⁻¹K)^k."""
    part = basis * np.sqrt(fitted)
    one, two, three = (part.T @ (part * kernel[:, None] ** k) for k in (1, 2, 3))
    mean = (kernel.sum() - np.trace(one)) / df
    second = np.sum(kernel**2) - 2 * np.trace(two) + np.vdot(one, one)
    third = np.sum(kernel**3) - 3 * np.trace(three) + np.vdot(3 * two - one @ one, one)
    variance = max(second - df * mean**2, 1e-10)
    return np.sqrt(8) * (third - 3 * second * mean + 2 * df * mean**3) / variance**1.5
