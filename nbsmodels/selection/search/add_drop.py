"""The search for one response group's covariate groups, each significant given the others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.selection.options import BackgroundChoice
from nbsmodels.selection.search.alternatives import stand_ins
from nbsmodels.selection.search.conditional import BlockTest, Conditional, Terms
from nbsmodels.selection.search.mixed_model import FACTORS, SMALL_EFFECTS
from nbsmodels.selection.search.scan import WHOLE, standing_out
from nbsmodels.selection.testing.multiplicity import adjust_pvalues

# The rise in log likelihood at which a variance is significant at 5 %.
_SHOWN = 1.35
_MANY_GROUPS, _MANY_COVARIATES = 5, 20
# Flips are taken to lower a scan's p-value by less than this factor.
_REACH, _FARTHEST = 30, 0.2
_SMALL, _FACTORS = frozenset({SMALL_EFFECTS}), frozenset({FACTORS})


@dataclass(frozen=True, eq=False)
class Found:
    """Where a search ended.

    Attributes
    ----------
    members, background : frozenset
        The selected groups, and the background terms that the tests allowed for.
    tests : dict
        The sign-flip tests of the members and of their nearest contenders.
    alternatives : dict
        For each member, the groups that could stand in for it, likeliest first.
    """

    members: Terms
    background: Terms
    tests: dict[int, BlockTest]
    alternatives: dict[int, list[int]]


class Search:
    """Adds and drops groups; `cutoffs[i]` is the largest p-value allowed among i + 1 of them."""

    def __init__(self, conditional: Conditional, cutoffs: Floats, alpha: float) -> None:
        self._given, self._cutoffs, self._alpha = conditional, cutoffs, alpha
        self._live = np.flatnonzero(conditional.space.sizes > 0)
        self._background: Terms = frozenset()

    def run(self, choice: BackgroundChoice) -> Found:
        """Settle the background, then the groups."""
        members, seen = self._start(choice), set()
        while True:
            members = self._pruned(members)
            seen.add(members)
            contenders = self._contenders(members)
            moves = [
                members | {k}
                for k, test in sorted(contenders.items(), key=lambda item: _order(item[1]))
                if test.pvalue <= self._cutoffs[len(members)]
            ]
            if (move := self._first_new(moves, seen)) is None:
                rivals = {k: self._stand_ins(k, members) for k in sorted(members)}
                moves = [
                    members - {k} | {ranked[0]} for k, ranked in rivals.items() if ranked[0] != k
                ]
                move = self._first_new(moves, seen, least=len(members))
            if move is None:
                tests = {k: self._test(k, members) for k in members} | contenders
                others = {k: [g for g in ranked if g != k] for k, ranked in rivals.items()}
                return Found(members, self._background, tests, others)
            members = move

    def _first_new(self, moves: list[Terms], seen: set[Terms], least: int = 0) -> Terms | None:
        """Return the first move's pruned outcome that is new. No set recurs, so the search ends."""
        outcomes = (self._pruned(move) for move in moves)
        return next((o for o in outcomes if o not in seen and len(o) >= least), None)

    def _start(self, choice: BackgroundChoice) -> Terms:
        """Return the likely groups, and decide which background to allow for beside them.

        Any strong group looks like a background until it is in the model, so a background counts
        as shown only beside the groups that could explain it.
        """
        given, members = self._given, frozenset[int]()
        if len(self._live) == 1:
            return self._grown(members)
        if choice is True:
            self._background = _SMALL | _FACTORS
            return self._grown(members)
        given.shortlist(log_pvalue := standing_out(given.whole.whitened(_SMALL)))
        pvalues = np.exp(log_pvalue[self._live])
        members = frozenset(self._live[adjust_pvalues(pvalues, "bh") <= self._alpha].tolist())
        seeks = choice is not False and not self._is_ordinary()
        if seeks and given.space.shares_factors:
            self._background = _FACTORS
        # Ridge regression lets a strong group leak into others; those add nothing beside it.
        strengths = given.whole.model(members | self._background).strengths
        members = frozenset(k for k in members if strengths[k] > _SHOWN)
        if not seeks:
            return self._grown(members)
        members = self._settle_small_effects(members)
        return self._settle_factors(members)

    def _is_ordinary(self) -> bool:
        """Tell whether rows are ample and groups few: then each effect is its own group's."""
        width = self._given.space.sizes.sum()
        few = len(self._live) < _MANY_GROUPS or width < _MANY_COVARIATES
        return bool(few and 2 * width <= self._given.space.df)

    def _settle_small_effects(self, standing: Terms) -> Terms:
        """Allow for small effects if they show beside the groups that stand out on their own."""
        if not self._is_shown(_SMALL, standing):
            return self._grown(standing)
        self._background |= _SMALL
        likely = self._grown(frozenset())
        if self._is_shown(_SMALL, likely):
            return likely
        # Enough groups can always mimic them; Akaike's criterion says which account is better.
        few = self._pruned(likely)
        with_them = self._akaike(few)
        self._background -= _SMALL
        many = self._grown(likely)
        if with_them - self._akaike(many) <= _SHOWN:
            return many
        self._background |= _SMALL
        return few

    def _settle_factors(self, likely: Terms) -> Terms:
        """Allow for factors if they show, or if a selected group could be hiding them."""
        if self._could_hide_factors(likely) or self._is_shown(_FACTORS, likely):
            self._background |= _FACTORS
            return likely
        self._background -= _FACTORS
        members = self._pruned(self._grown(likely), until=self._could_hide_factors)
        if self._could_hide_factors(members):
            self._background |= _FACTORS
        return members

    def _could_hide_factors(self, members: Terms) -> bool:
        """Tell whether groups share factors, and the unselected coefficients outnumber the rows.

        With fewer of those, no test could tell a factor from the group that it is testing.
        """
        space = self._given.space
        left_out = space.sizes.sum() - space.sizes[list(members)].sum()
        return space.shares_factors and left_out * self._given.n_responses >= space.df

    def _is_shown(self, term: Terms, members: Terms) -> bool:
        likelihood, terms = self._given.whole.log_likelihood, members | self._background
        # The smaller model is the cheaper to fit, and leaves the other little to do.
        return likelihood(terms - term) + _SHOWN < likelihood(terms | term)

    def _akaike(self, members: Terms) -> float:
        terms = members | self._background
        return self._given.whole.log_likelihood(terms) - len(terms)

    def _reach(self, members: Terms) -> float:
        """Return the scan's p-value above which a further group has no prospect of passing."""
        cutoff = self._cutoffs[min(len(members), len(self._cutoffs) - 1)]
        return max(min(_REACH * cutoff, _FARTHEST), 2 * cutoff)

    def _grown(self, members: Terms) -> Terms:
        """Add the groups within reach, at a bar that at most one would pass by chance.

        A group that is too weak to keep still hides others while it is out.
        """
        given, refuted = self._given, frozenset[int]()
        # Weak groups show best once the strong are in, so that is when all are scanned.
        is_due = bool(members)
        while len(outside := self._outside(members | refuted)):
            look = given.scan if is_due and not given.has_scanned_all else given.scan_leaders
            scan = look(members | self._background)
            bar = min(1 / len(self._live), self._reach(members))
            best = int(outside[scan.log_pvalue[outside].argmin()])
            if scan.log_pvalue[best] >= np.log(bar):
                if given.has_scanned_all:
                    break
                is_due = True
                continue
            # The scan overrates single entries where tails are heavy.
            if (
                scan.log_pvalues[best, WHOLE] < np.log(bar)
                or self._test(best, members).pvalue < bar
            ):
                members |= {best}
            else:
                refuted |= {best}
        return members

    def _outside(self, members: Terms) -> Ints:
        is_outside = self._given.space.sizes > 0
        is_outside[list(members)] = False
        return np.flatnonzero(is_outside)

    def _test(self, k: int, members: Terms, cutoff: float = 1.0) -> BlockTest:
        """Test k given the other members; a p-value above `cutoff` may be only a lower bound."""
        given, others = self._given, members - {k} | self._background
        reach = self._reach(members - {k})
        test = given.test(k, others, reach)
        if self._background == _FACTORS and test.pvalue <= min(reach, self._alpha, cutoff):
            # Real factors follow no fixed spectrum, and a group may be filling in the difference.
            likelihood = given.models_for(test.view, test.response).log_likelihood
            if likelihood(others | _SMALL) > likelihood(others | {k}):
                return max(test, given.test(k, others | _SMALL, reach), key=_order)
        return test

    def _pruned(self, members: Terms, until: Callable[[Terms], bool] | None = None) -> Terms:
        """Drop members that fail given the others, the weakest first, or stop early `until`."""
        while members and not (until and until(members)):
            strength = self._given.whole.model(members | self._background).strengths
            cutoff = self._cutoffs[len(members) - 1]
            failing = (
                k
                for k in sorted(members, key=lambda k: (strength[k], k))
                if self._test(k, members, cutoff).pvalue > cutoff
            )
            if (weakest := next(failing, None)) is None:
                break
            members -= {weakest}
        return members

    def _contenders(self, members: Terms) -> dict[int, BlockTest]:
        """Test the unselected groups that are within reach."""
        if not len(outside := self._outside(members)):
            return {}
        pvalue = np.exp(self._given.scan(members | self._background).log_pvalue)
        near = outside[pvalue[outside] <= self._reach(members)]
        return {k: self._test(k, members) for k in near.tolist()}

    def _stand_ins(self, k: int, members: Terms) -> list[int]:
        return stand_ins(
            self._given,
            k,
            self._test(k, members),
            members - {k} | self._background,
            self._outside(members),
            self._cutoffs[len(members) - 1],
        )


def _order(test: BlockTest) -> tuple[float, float]:
    return test.pvalue, -test.z
