"""What a search among groups found besides its verdicts."""

from dataclasses import dataclass

from nbsmodels._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class SearchDetails:
    """The alternatives, the carrying responses and the background of one selection.

    Attributes
    ----------
    alternatives : ndarray of shape (m, 3)
        Rows (k, j, g), likeliest first: group g could stand in for the selected block (k, j).
    carrier : ndarray of shape (K, J)
        The one response that carries a selected block, or -1.
    background : ndarray of shape (J,)
        The share of each response group's variance that is background; 0 where there is none.
    """

    alternatives: Ints
    carrier: Ints
    background: Floats
