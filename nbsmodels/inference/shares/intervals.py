"""From the components to shares that add up to 1, and their intervals: (S5) and (S6)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.inference.entries import critical_value
from nbsmodels.inference.shares.components import Components


class GroupShares(NamedTuple):
    """One response group: each selected block, the background, and all of those together."""

    share: Floats  # (b,) Unbiased, and so not kept between 0 and 1.
    std_err: Floats  # (b,)
    growth: float  # A quarter of the rate at which a share's variance grows with the share.
    df: int


def joined(sets: list[tuple[Ints, Components]], units: Ints) -> GroupShares:
    """Average over responses, which come in sets with their own rows; `units` (n,) labels rows."""
    count = sum(part.n_responses for _, part in sets)
    codes = np.unique(units, return_inverse=True)[1]
    sums = np.zeros((len(sets), codes.max() + 1, 2, len(sets[0][1].share)))
    for total, (rows, part) in zip(sums, sets, strict=True):
        np.add.at(total, codes[rows], part.influence.transpose(1, 0, 2))
    df = max(len(np.unique(np.concatenate([codes[rows] for rows, _ in sets]))) - 1, 1)
    noise, everything = np.square(sums).sum(axis=1).transpose(1, 0, 2)
    # What the rows' terms lack: the variances' own error, and effects that groups have in common.
    beyond = np.sqrt(np.maximum([part.model_variance for _, part in sets] - noise, 0))
    # Sets of responses err together as far as their rows' terms do.
    unit = sums[:, :, 1] / np.sqrt(np.maximum(everything, 1e-300))[:, None]
    unit = np.ascontiguousarray(unit.transpose(2, 0, 1))
    alike = np.abs(unit @ unit.transpose(0, 2, 1))
    alike[:, *np.diag_indices(len(sets))] = 1.0
    variance = np.square(sums[:, :, 1].sum(axis=0)).sum(axis=0) * (df + 1) / df
    variance += np.einsum("sb,bst,tb->b", beyond, alike, beyond)
    share = np.sum([part.share for _, part in sets], axis=0)
    growth = sum(part.noise_products for _, part in sets)
    return GroupShares(share / count, np.sqrt(variance) / count, growth / count**2, df)


@dataclass(frozen=True, eq=False)
class Shares:
    """The shares of a fit."""

    mask: Bools  # (K, J)
    twin: Ints  # (K,) The first group with the same span.
    groups: dict[int, GroupShares]  # For each response group with something to explain.
    allows_background: bool

    def of_group(self, j: int, alpha: float) -> Floats:
        """Return the share and its limits (b, 3) of each block, the background and the rest."""
        twins = self.twin[self.mask[:, j]]
        if not len(self.mask):
            return np.array([[0.0] * 3, [1.0] * 3])
        if (group := self.groups.get(j)) is None:
            return np.full((len(twins) + 2, 3), np.nan)
        quantile = critical_value(alpha, np.array([float(group.df)]))[0]
        share = group.share.copy()
        low, high = share - quantile * group.std_err, share + quantile * group.std_err
        high += quantile**2 * group.growth * (group.std_err > 0)
        share[-1], low[-1], high[-1] = 1 - share[-1], 1 - high[-1], 1 - low[-1]

        # A block can mask another, and so have a negative share; but only where the data say so.
        masks = high[:-2] < 0
        low[:-2] = np.where(share[:-2] < 0, low[:-2], np.maximum(low[:-2], 0))
        share[:-2] = np.where(masks, share[:-2], np.maximum(share[:-2], 0))
        copies = np.equal.outer(twins, twins).sum(axis=1)
        share[:-2] /= copies
        low[:-2] = np.where(copies > 1, np.minimum(low[:-2], 0), low[:-2])
        share[:-2] /= max(share[:-2].sum(), 1.0)

        room = max(1 - share[:-2].sum(), 0.0)
        # An estimate beyond what is possible says no more than one at the edge.
        margin = np.clip(share[-2:], 0, room) - share[-2:]
        low[-2:], high[-2:] = low[-2:] + np.minimum(margin, 0), high[-2:] + np.maximum(margin, 0)
        share[-2] = np.clip(share[-2], 0, room)
        share[-1] = room - share[-2]
        ceiling = 1 - np.minimum(low[:-2], 0).sum() * masks.any()
        low[-2:], high = np.maximum(low[-2:], 0), np.minimum(high, ceiling)
        high[-2:] = np.minimum(high[-2:], 1 - low[:-2].sum())
        table = np.column_stack([share, np.minimum(low, share), np.maximum(high, share)])
        if not self.allows_background:
            table[-2, 1:] = np.nan
        return table
