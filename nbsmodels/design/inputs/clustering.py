"""Groups of correlated columns, for data that comes without groups."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design.inputs.frames import array_frame, has_names
from nbsmodels.design.inputs.table import Table
from nbsmodels.errors import DataError, OptionError, check_count, check_share, counted, warn
from nbsmodels.runtime.memory import explains_memory, require_memory

_FEWEST_ROWS = 4
_STANDARD_ERRORS = 2


@explains_memory
def find_groups(
    frame: Any,
    n_groups: int | None = None,
    *,
    min_correlation: float | None = None,
    signed: bool = False,
    prefix: str = "group_",
) -> dict[str, list[Hashable]]:
    """Group the columns that are correlated with each other, by hierarchical clustering.

    Pass the covariates alone, or the responses alone: groups that were found on both would bias
    the tests. By default Ward's tree is cut where each group has one common factor: just one
    eigenvalue of its correlation matrix exceeds (1 + √(columns / rows))², the most that
    independent columns give, and each column is correlated with that factor.

    Parameters
    ----------
    frame : data frame or array
        Numeric columns. A missing cell counts as its column's mean, with a warning.
    n_groups : int, optional
        Cut Ward's tree into this many groups.
    min_correlation : float, optional
        In place of that, use complete linkage: any two columns of a group are correlated at
        least this strongly.
    signed : bool
        Keep negatively correlated columns apart. By default only the strength counts.
    prefix : str
        The groups are named by it and a number, in the order of their first columns.

    Returns
    -------
    dict
        Each group's columns, for ``groups=``, ``x_groups=`` or ``y_groups=``. Those of an array
        are positions.

    Examples
    --------
    >>> import nbsmodels as nbs
    >>> df = nbs.datasets.make_pathways()
    >>> modules = nbs.find_groups(df.filter(like="pathway_"), 8, prefix="module_")
    >>> res = nbs.fit("Y_* ~ module_*", df, groups=modules)
    >>> res.selected.shape
    (8, 2)
    """
    table = Table(array_frame(frame, "x", "frame"))
    width = len(table.labels)
    if n_groups is not None and min_correlation is not None:
        raise OptionError("Give n_groups or min_correlation, not both.")
    if min_correlation is not None:
        check_share("min_correlation", min_correlation)
    if n_groups is not None and check_count("n_groups", n_groups) > width:
        raise OptionError(f"n_groups={n_groups} is more than the {width:,} columns.")
    if not width or len(table) < _FEWEST_ROWS:
        raise DataError(f"Finding groups needs a column and at least {_FEWEST_ROWS} rows.")
    require_memory(16.0 * width**2, f"Clustering {width:,} columns", "Filter the columns first.")

    clusters = _cluster(_unit_columns(table), n_groups, min_correlation, signed)
    labels = table.labels if has_names(frame) else range(width)
    digits = len(str(len(clusters)))
    return {
        f"{prefix}{number:0{digits}}": [labels[i] for i in members]
        for number, members in enumerate(sorted(map(sorted, clusters)), 1)
    }


def _unit_columns(table: Table) -> Floats:
    """Return the columns with mean 0 and length 1."""
    values = table.numbers(table.find(table.labels))
    gaps = np.isnan(values)
    varies = np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)
    if not varies.all():
        flat = counted(table.names(np.flatnonzero(~varies)), "column")
        raise DataError(f"Constant columns have no correlation; leave out {flat}.")
    if gaps.any():
        gappy = counted(table.names(np.flatnonzero(gaps.any(axis=0))), "column")
        warn(f"Missing cells of {gappy} count as the column's mean, which weakens correlations.")
    centred = np.where(gaps, 0.0, values - np.nanmean(values, axis=0))
    centred /= np.abs(centred).max(axis=0)
    return centred / np.linalg.norm(centred, axis=0)


def _cluster(
    columns: Floats, n_groups: int | None, min_correlation: float | None, signed: bool
) -> list[list[int]]:
    if columns.shape[1] == 1:
        return [[0]]
    # Both distances are Euclidean, as Ward's method needs: √(1 - r), and √(1 - r²).
    power = 1 if signed else 2
    correlations = scipy.spatial.distance.squareform(columns.T @ columns, checks=False)
    distances = np.sqrt(np.maximum(1 - correlations**power, 0))
    method = "ward" if min_correlation is None else "complete"
    tree = scipy.cluster.hierarchy.linkage(distances, method)

    def is_group(node: Any) -> bool:
        if min_correlation is not None:
            return node.dist**2 <= 1 - min_correlation**power
        if n_groups is not None:
            # Nodes are numbered in the order of their merging.
            return node.id < 2 * columns.shape[1] - n_groups
        return _has_one_factor(columns, np.array(node.pre_order()), signed)

    groups, pending = [], [scipy.cluster.hierarchy.to_tree(tree)]
    while pending:
        node = pending.pop()
        if node.is_leaf() or is_group(node):
            groups.append(node.pre_order())
        else:
            pending += [node.left, node.right]
    return groups


def _has_one_factor(columns: Floats, members: Ints, signed: bool) -> bool:
    """Tell whether just one eigenvalue is beyond chance, and every column shares its factor."""
    x = columns[:, members]
    n, m = x.shape
    gram = x.T @ x if m <= n else x @ x.T
    values, vectors = scipy.linalg.eigh(gram, subset_by_index=(len(gram) - 2, len(gram) - 1))
    # The upper edge of Marchenko and Pastur's law.
    if not values[0] <= (1 + np.sqrt(m / (n - 1))) ** 2 < values[1]:
        return False
    loadings = vectors[:, 1] if m <= n else x.T @ vectors[:, 1] / np.sqrt(values[1])
    loadings = loadings * np.sign(loadings.sum()) if signed else np.abs(loadings)
    # Each column's correlation with the factor that the others give.
    spread = np.sqrt(values[1] - loadings**2 * (2 * values[1] - 1))
    return bool(((values[1] - 1) * loadings > _STANDARD_ERRORS / np.sqrt(n) * spread).all())
