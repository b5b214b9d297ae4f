"""What a search among groups found besides its verdicts."""

from dataclasses import dataclass

from nbsmodels.core.types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class SearchDetails:
    """The alternatives, the sole responses and the background of one selection.

    Attributes
    ----------
    alternatives : ndarray of shape (m, 3)
        Rows (k, j, g), likeliest first: group g could stand in for the selected block (k, j).
    sole_responses : tuple of (int, int, str)
        The selected blocks (k, j) that one response carries, with its name.
    background : ndarray of shape (J,)
        Whether a response group predicts better with a background. In a fit saved by version
        0.2, whether its tests allowed for one.
    joint_pvalue : ndarray of shape (J,)
        The test of all covariate groups together, where none was selected; otherwise NaN.
    stands_out : ndarray of shape (K, J), or None
        The selected blocks that are also larger than the background; None where there is none.
    equal_variances : ndarray of shape (K, J), or None
        The blocks whose test assumed that the rows have equal variances; None in a fit saved by
        version 0.2.
    """

    alternatives: Ints
    sole_responses: tuple[tuple[int, int, str], ...]
    background: Bools
    joint_pvalue: Floats
    stands_out: Bools | None
    equal_variances: Bools | None
