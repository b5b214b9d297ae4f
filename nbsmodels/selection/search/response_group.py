"""All the blocks of one response group: their p-values, alternatives and sole responses."""

from bisect import bisect_left
from dataclasses import dataclass, field, replace

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Bools, Floats
from nbsmodels.mixed.kernels import SMALL_EFFECTS
from nbsmodels.selection.search.block_test import BlockTest, block_test, sole_response
from nbsmodels.selection.search.models import NO_GROUPS, Fit, Models
from nbsmodels.selection.search.rows import Problem
from nbsmodels.selection.search.working_model import WorkingModel, find_working_model
from nbsmodels.selection.testing.multiplicity import adjust_pvalues


@dataclass(eq=False)
class Outcome:
    """One response group's tests. The arrays are (K,), and NaN for a group that took no part."""

    pvalue: Floats
    z: Floats
    background_pvalue: Floats  # Against the background, where the others are against zero
    equal_variances: Bools  # The tests that assumed them
    alternatives: dict[int, list[int]] = field(default_factory=dict)  # Those left out with a group
    sole_response: dict[int, int] = field(default_factory=dict)  # The one that shows its effect
    claimed: set[int] = field(default_factory=set)  # Their effect is sure to be selected
    joint_pvalue: float = np.nan  # Of all groups together, where none is claimed
    converged: bool = True


def judge_blocks(problem: Problem) -> Outcome:
    """Test the decisive groups once, and refit for the doubtful; the hopeless keep their scan."""
    working, groups = _search(problem), problem.basis.groups
    fit, found, link = working.fit, working.scan, working.models.problem.link
    pvalue, z, beyond = np.full((3, len(found.z)), np.nan)
    pvalue[groups], z[groups] = np.exp(-found.evidence[groups]), found.z[groups]
    beyond[groups] = np.exp(-found.excess[groups])
    outcome = Outcome(pvalue, z, beyond, np.zeros(len(z), dtype=bool))

    passing = np.flatnonzero(adjust_pvalues(pvalue, "bh") <= problem.alpha)
    contenders = fit.members.union(passing.tolist())
    # Benjamini and Hochberg's rule would admit one more block at about this p-value.
    admitted = problem.alpha * (len(contenders) + 1) / len(groups)
    near = min(max(constants.HOPELESS * admitted, 1 / len(groups)), constants.NEAR_MISS)
    tested = {*contenders, *np.flatnonzero(pvalue <= near).tolist(), int(np.nanargmin(pvalue))}
    if problem.law.robust:
        # The scan takes the variances as equal, and so understates a group with quiet rows.
        tested |= set(problem.basis.leading(found.evidence, but=()).tolist())
    if link is not None:
        # The scan has only the average row's variance, so more groups get the full test.
        tested |= set(groups[link.fits_all | (pvalue[groups] <= 2 * near)].tolist())
        # That variance is furthest off for an interaction, whose parts set the rows' weights.
        columns = link.design.x_groups.members
        raised = [k for k in groups.tolist() if len(link.design.parts_of(columns[k]))]
        tested |= set(sorted(raised, key=lambda k: pvalue[k])[: constants.SHORTLIST_GROUPS])
    order = sorted(tested, key=lambda k: (k not in fit.members, -found.evidence[k]))
    contenders |= set(order[:1])
    for k in order:
        if k not in contenders:
            is_in_model = fit.model.shares.get(SMALL_EFFECTS)
            null = fit.holding(fit.model.shares, frozenset([k])) if is_in_model else fit
            _record(outcome, problem, k, block_test(null, k))
        elif test := working.decisive(k):
            _record(outcome, problem, k, test)
            beyond[k] = pvalue[k]
        else:
            _refit_and_judge(outcome, working, k)
    beyond[:] = np.maximum(beyond, pvalue) if problem.can_stand_out else pvalue
    if not outcome.claimed and len(groups) > 1:
        outcome.joint_pvalue = _all_together(working.models)
    outcome.converged = working.models.converged
    return outcome


def _search(problem: Problem) -> WorkingModel:
    """Find the working model. Counts and classes are linearised at it until its members stay."""
    if problem.link is not None and problem.link.fits_all:
        return find_working_model(Models(problem.at(problem.link.without(None))))
    working = find_working_model(Models(problem))
    for _ in range(constants.MOST_LINEARISATIONS):
        problem, earlier = working.models.problem, working.fit
        if problem.link is None:
            break
        working = find_working_model(Models(problem.at(problem.link.without(earlier.model))))
        if working.fit.members == earlier.members:
            break
    return working


def judge_again(problem: Problem, outcome: Outcome, k: int) -> Outcome:
    """Replace group k's test by that in another `problem`, in which its parts are fixed terms."""
    if k in outcome.alternatives or outcome.pvalue[k] <= problem.strict:
        outcome.claimed -= {k, *outcome.alternatives.pop(k, ())}
    outcome.sole_response.pop(k, None)
    working = find_working_model(Models(replace(problem, has_fixed_parts=True)))
    outcome.background_pvalue[k] = 0.0
    _refit_and_judge(outcome, working, k)
    outcome.background_pvalue[k] = max(outcome.background_pvalue[k], outcome.pvalue[k])
    outcome.converged &= working.models.converged
    return outcome


def _record(outcome: Outcome, problem: Problem, k: int, test: BlockTest) -> None:
    (outcome.pvalue[k], outcome.z[k]), outcome.equal_variances[k] = test[:2]
    if test.tail.pvalue <= problem.strict:
        outcome.claimed.add(k)
    if test.tail.pvalue <= problem.alpha and len(problem.columns) > 1:
        response = sole_response(*test.ratios(), problem.alpha)
        if response is not None:
            outcome.sole_response[k] = int(problem.columns[response])


def _refit_and_judge(outcome: Outcome, working: WorkingModel, k: int) -> None:
    """Test group k against the best model without it, and then against the background."""
    problem, null = working.models.problem, working.without(k)
    test = block_test(null, k)
    is_open = test.tail.pvalue > problem.strict and k not in outcome.claimed
    if is_open and (wider := _with_alternatives(working, k, outcome.claimed)):
        null, test, outcome.alternatives[k] = wider
        outcome.claimed.update(outcome.alternatives[k])
    _record(outcome, problem, k, test)
    if test.tail.pvalue <= problem.alpha and problem.can_stand_out:
        # Equation (14). The working model has any group in G that is not its member.
        is_plain = k not in working.fit.members and k not in outcome.alternatives
        within = working.fit if is_plain else null.within_background()
        outcome.background_pvalue[k] = block_test(within, k).tail.pvalue


def _with_alternatives(
    working: WorkingModel, k: int, claimed: set[int]
) -> tuple[Fit, BlockTest, list[int]] | None:
    """Leave out k's stand-ins too, and keep the fewest that hold the effect: equation (13)."""
    problem, stand_ins = working.models.problem, working.stand_ins(k)
    if not stand_ins:
        return None
    widest = working.without(k, len(stand_ins))
    if (test := block_test(widest, k)).tail.pvalue > problem.strict:
        return None

    def passes(count: int) -> bool:
        level = problem.alpha * (count + 1) / (len(stand_ins) + 1)
        return block_test(working.without(k, count), k).tail.pvalue <= level

    others = stand_ins[: bisect_left(range(len(stand_ins)), True, key=passes)]
    # An effect is one discovery, however many groups could stand for it.
    return (widest, test, others) if claimed.isdisjoint(others) else None


def _all_together(models: Models) -> float:
    white, basis = models.fit(NO_GROUPS).jointly, models.basis
    statistic = white.statistic(np.diag(np.sqrt(basis.eigenvalues)))
    return models.problem.law.flip_tail(white, statistic).pvalue
