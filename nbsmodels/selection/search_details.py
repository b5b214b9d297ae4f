"""What a search among groups found besides its verdicts."""

from dataclasses import dataclass

from nbsmodels._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class SearchDetails:
    """The alternatives, the carrying responses and the background of one selection.

    Attributes
    ----------
    alternatives : ndarray of shape (m, 3)
        Rows (k, j, g), likeliest first: group g could stand in for the selected block (k, j).
    carriers : tuple of (int, int, str)
        The selected blocks (k, j) that one response carries, with its name.
    background : ndarray of shape (J,)
        Whether a response group's tests allowed for a background.
    joint_pvalue : ndarray of shape (J,)
        The test of all covariate groups together, where none was selected; otherwise NaN.
    """

    alternatives: Ints
    carriers: tuple[tuple[int, int, str], ...]
    background: Bools
    joint_pvalue: Floats
