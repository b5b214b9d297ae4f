"""Closed-form moments of a block's statistic H = tr(A W) under the null hypothesis.

A projects on a covariate group and W = YY'. The permutation moments are those of Kazi-Aoual,
Hitier, Sabatier and Lebreton (1995). Both matrices are made traceless first, which leaves
seven sums for each, and the weights that pair the sums are derived below, not tabulated.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from math import factorial, perm, prod
from typing import Any

import numpy as np

from nbsmodels.core.types import Floats

# Positions in a vector of sums over a traceless matrix a, with diagonal d.
SQUARES = slice(0, 2)  # tr a², Σ d²
CUBES = slice(2, 7)  # tr a³, Σ d³, Σ a_ij³, Σ d_i (a²)_ii, d'ad
N_SUMS = 7

_TILE_ENTRIES = 1 << 18
_EXACT_CUBE_FLOPS = 2e9
_DENSE_ROWS, _SAMPLED_ROWS = 200, 4000


def kernel_sums(factor: Floats, nuisance: Floats) -> Floats:
    """Return the seven sums of ``factor @ factor.T`` less its mean on the residual space.

    `factor` (n, r) is orthogonal to the orthonormal `nuisance`. With adjusters and many rows, the
    two smallest sums, Σ a_ij³ and d'ad, neglect how the adjusters link different rows.
    """
    n, df = len(factor), len(factor) - nuisance.shape[1]
    if nuisance.shape[1] > 1 and n <= _DENSE_ROWS:
        a = factor @ factor.T - np.vdot(factor, factor) / df * (np.eye(n) - nuisance @ nuisance.T)
        d, square = a.diagonal(), a @ a
        cubes = np.vdot(square, a), d**2 @ d, np.vdot(a * a, a), d @ square.diagonal(), d @ a @ d
        return np.array([square.trace(), d @ d, *cubes])
    if factor.shape[1] > n:
        factor = np.transpose(np.linalg.qr(factor.T, mode="r"))
    gram = factor.T @ factor
    own = np.einsum("ij,ij->i", factor, factor)
    trace, trace2, trace3 = own.sum(), np.vdot(gram, gram), np.vdot(gram @ gram, gram)
    mean, free = trace / df, 1 - np.einsum("ij,ij->i", nuisance, nuisance)
    diagonal = own - mean * free
    squared = np.einsum("ij,ij->i", factor @ gram, factor) - 2 * mean * own + mean**2 * free
    summed, spread = diagonal @ factor, diagonal @ diagonal
    diagonal_cubes = diagonal**2 @ diagonal
    shift = trace / (n * (n - 1))
    off_cubes = _off_diagonal_cubes(factor, own)
    off_cubes += shift * (3 * (trace2 - own @ own) - 2 * shift * trace)
    sums = spectral_sums(trace, trace2, trace3, df)
    sums[SQUARES.start + 1] = spread
    quadratic = summed @ summed - mean * spread * df / (n - 1)
    sums[-4:] = diagonal_cubes, diagonal_cubes + off_cubes, diagonal @ squared, quadratic
    return sums


def spectral_sums(trace: Any, squares: Any, cubes: Any, df: int) -> Floats:
    """Return the two of those sums that rotations need, from tr A, tr A² and tr A³."""
    sums, mean = np.zeros(N_SUMS), trace / df
    sums[SQUARES.start] = squares - mean * trace
    sums[CUBES.start] = cubes - 3 * mean * squares + 2 * mean**2 * trace
    return sums


def _off_diagonal_cubes(factor: Floats, own: Floats) -> float:
    """Return Σ_{i≠j} (f_i · f_j)³, by pairs of rows or by triples of columns, in tiles."""
    n, r = factor.shape
    if r == 0:
        return 0.0
    by_pairs, by_triples = n * n * (r + 20.0), n * r * r * (r + 60.0)
    if n > _SAMPLED_ROWS and min(by_pairs, by_triples) > _EXACT_CUBE_FLOPS:
        # With this many rows the term is of order 1/n in the skewness; a sample is ample.
        rows = np.argsort(own)[((np.arange(_SAMPLED_ROWS) + 0.5) * n / _SAMPLED_ROWS).astype(int)]
        scale = n * (n - 1) / (_SAMPLED_ROWS * (_SAMPLED_ROWS - 1))
        return scale * _off_diagonal_cubes(factor[rows], own[rows])
    total = 0.0
    if by_triples < by_pairs:
        step = max(_TILE_ENTRIES // (8 * r), 256)
        tiles = [np.asfortranarray(factor[start : start + step]) for start in range(0, n, step)]
        for column in range(r):
            slab = np.zeros((r - column, r - column))
            for rows_tile in tiles:
                later = rows_tile[:, column:]
                slab += (later * later[:, :1]).T @ later
            # Each set of three columns is met once, at its first, and counted in all orders.
            total += 3 * np.vdot(slab, slab) - 3 * slab[0] @ slab[0] + slab[0, 0] ** 2
    else:
        step = max(min(_TILE_ENTRIES // n, 128), 32)
        for start in range(0, n, step):
            tile = factor[start:] @ factor[start : start + step].T
            cubes = np.einsum("ij,ij->i", tile * tile, tile)
            total += 2 * cubes.sum() - cubes[:step].sum()
    return float(total - own**2 @ own)


def permutation_moments(x_sums: Floats, y_sums: Floats, n: int) -> tuple[Floats, Floats]:
    """Return the variance and third central moment (K, J) of H over all orders of n rows."""
    second, third = _pairing_weights(n)
    return (
        x_sums[:, SQUARES] @ second @ y_sums[:, SQUARES].T,
        x_sums[:, CUBES] @ third @ y_sums[:, CUBES].T,
    )


def rotation_moments(x_sums: Floats, y_sums: Floats, df: int) -> tuple[Floats, Floats]:
    """Return the same moments over all rotations in `df` dimensions: the Gaussian case."""
    second = 2 / ((df - 1) * (df + 2)) if df > 1 else 0.0
    third = 4 * df * second / ((df - 2) * (df + 4)) if df > 2 else 0.0
    return (
        second * np.outer(x_sums[:, SQUARES.start], y_sums[:, SQUARES.start]),
        third * np.outer(x_sums[:, CUBES.start], y_sums[:, CUBES.start]),
    )


@lru_cache(maxsize=64)
def _pairing_weights(n: int) -> tuple[Floats, ...]:
    """Return the matrices that pair the two sides' sums, for the second and third moment.

    A power of H is a sum over tuples of row indices. Tuples with the same pattern of ties, in
    b distinct values, are sent by a random permutation to each of n!/(n - b)! tuples alike.
    """
    patterns = (_pattern_pairs(power).items() for power in (2, 3))
    terms = ([m * Fraction(1, perm(n, b)) for b, m in pairs if b <= n] for pairs in patterns)
    return tuple(np.sum(each, axis=0).astype(float) for each in terms)


@cache
def _pattern_pairs(power: int) -> dict[int, np.ndarray]:
    """Sum vv' over the tie patterns with b values; v expresses a pattern's sum in the seven."""
    size = 2 if power == 2 else 5
    free_sums = {pattern: _free_sum(pattern) for pattern in _patterns(2 * power)}
    mergers = {b: [(m, _moebius(m)) for m in _patterns(b)] for b in range(1, 2 * power + 1)}
    pairs = {b: np.zeros((size, size), dtype=object) for b in mergers}
    for pattern in free_sums:
        vector = [0] * size
        # Inclusion and exclusion turns a sum over distinct indices into unrestricted sums.
        for merger, weight in mergers[max(pattern) + 1]:
            which = free_sums[tuple(merger[label] for label in pattern)]
            if which is not None:
                vector[which] += weight
        pairs[max(pattern) + 1] += np.outer(vector, vector).astype(object)
    return pairs


def _patterns(length: int) -> Iterator[tuple[int, ...]]:
    """Yield every partition of `length` places, as labels in order of first appearance."""
    if length == 0:
        yield ()
        return
    for head in _patterns(length - 1):
        for label in range(max(head, default=-1) + 2):
            yield (*head, label)


def _moebius(merger: Sequence[int]) -> int:
    return prod((-1) ** (size - 1) * factorial(size - 1) for size in Counter(merger).values())


def _free_sum(pattern: Sequence[int]) -> int | None:
    """Name the unrestricted sum of a_ij a_kl ... with these ties; None where it is zero."""
    edges = list(zip(pattern[::2], pattern[1::2], strict=True))
    degrees, loops = Counter(pattern), [i for i, j in edges if i == j]
    # An index met once sums a row, and a diagonal entry on its own sums the trace.
    if 1 in degrees.values() or any(degrees[i] == 2 for i in loops):
        return None
    if len(degrees) == 1:
        return 1
    if len(edges) == 2 or len(degrees) == 3:
        return 0
    return 2 + len(loops)
