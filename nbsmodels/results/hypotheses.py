"""Covariances and Wald tests, from the names that users write."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats, Ints
from nbsmodels.display.numbers import pvalue_text
from nbsmodels.errors import OptionError, name_some
from nbsmodels.estimation.cells import cell_of, has_room
from nbsmodels.inference import WaldResult
from nbsmodels.inference.restrictions import independent_rows, parse_restrictions
from nbsmodels.inference.sandwich import Contrast, covariance, degrees_of_freedom
from nbsmodels.inference.wald import block_test, restriction_test, separate_block_test
from nbsmodels.results.state import FitState, locate
from nbsmodels.runtime.memory import require_memory


def _estimated(state: FitState, response: int) -> list[tuple[Contrast, Ints]]:
    """Return, for each regression of a response, contrasts for its terms with an interval."""
    entries, found = state.entries, []
    entries = entries.take((entries.response == response) & np.isfinite(entries.std_err))
    once = np.bincount(entries.term, minlength=len(state.terms)) == 1
    for target in state.inference.targets_of(response):
        fit = state.inference.fit(target)
        terms = entries.term[(entries.block == target.block) & once[entries.term]]
        weights = fit.standardize((terms[:, None] == fit.terms).astype(float))
        alone = fit.alone(int(fit.responses.searchsorted(response)))
        found.append((Contrast(alone, weights), terms))
    return found


def coefficient_covariance(state: FitState, response: Any, estimated_only: bool) -> pd.DataFrame:
    """Return the covariance of one response's estimates, or of several responses' together."""
    state.require_inference()
    design, groups = state.design, state.design.y_groups
    is_group = isinstance(response, Hashable) and response not in design.y.labels
    if is_group and response in groups.names:
        response = design.y.labels[groups.members[groups.names.index(response)]]
    several = isinstance(response, list | pd.Index | np.ndarray)
    responses = [state.response(name) for name in (response if several else [response])]

    parts = [(i, *part) for i, r in enumerate(responses) for part in _estimated(state, r)]
    n_terms = len(state.terms)
    places = np.concatenate([np.empty(0, np.intp), *(i * n_terms + t for i, _, t in parts)])
    shown = np.sort(places) if estimated_only or several else np.arange(n_terms)
    size = 8.0 * (len(shown) ** 2 + 3 * len(places) ** 2)
    remedy = "Ask for fewer responses, or pass estimated_only=True."
    require_memory(size, f"A covariance of {len(shown):,} coefficients", remedy)
    cov = np.full((len(shown), len(shown)), np.nan)
    if len(places):
        joint = covariance([contrast for _, contrast, _ in parts], state.inference.options)
        if state.blockwise and any(t.block >= 0 for t in state.inference.targets):
            # Blocks fitted apart belong to different models, which say nothing of each other.
            keys = [contrast.fit.terms.tobytes() for _, contrast, _ in parts]
            model = np.repeat([keys.index(key) for key in keys], [len(t) for _, _, t in parts])
            joint[model[:, None] != model] = np.nan
        rows = np.searchsorted(shown, places)
        cov[np.ix_(rows, rows)] = joint
    index = state.terms[shown % n_terms]
    if several:
        owners = design.y.labels[np.array(responses, dtype=np.intp)[shown // n_terms]]
        index = pd.MultiIndex.from_arrays([owners, index], names=["response", "term"])
    return pd.DataFrame(cov, index=index, columns=index, copy=False)


def wald_restrictions(
    state: FitState, restrictions: Any, response: Hashable, value: Any, use_f: bool | None
) -> WaldResult:
    """Test linear restrictions on one or several responses' coefficients."""
    by_response, values = _read(state, restrictions, response, value)
    rows = independent_rows(np.hstack(list(by_response.values())), values)
    contrasts = [_contrast(state, r, weights[rows]) for r, weights in by_response.items()]
    result = restriction_test(contrasts, values[rows], state.inference.options, use_f)
    return replace(result, note=_selection_note(state))


def wald_terms(state: FitState, terms: Ints, response: Hashable) -> WaldResult:
    """Test by F that some of a response's terms are all zero."""
    weights = 1.0 * (terms[:, None] == np.arange(len(state.terms)))
    return wald_restrictions(state, weights, response, 0.0, True)


def t_tests(state: FitState, restrictions: Any, response: Hashable, use_t: bool | None) -> Any:
    """Test each restriction by itself; the result is of statsmodels' kind."""
    from nbsmodels.results.contrasts import NotedContrast

    by_response, values = _read(state, restrictions, response, 0.0)
    if len(by_response) > 1:
        raise OptionError("t_test takes one response; wald_test restricts several at once.")
    ((r, weights),), options = by_response.items(), state.inference.options
    if not weights.any(axis=1).all():
        raise OptionError("A restriction has no weight on any term.")
    # Blocks that were fitted apart have a regression each, so there each row finds its own.
    parts = np.split(weights, len(weights)) if state.blockwise else [weights]
    effects, variances, dfs = [], [], []
    for contrast in (_contrast(state, r, part) for part in parts):
        effects.append(contrast.value)
        variances.append(np.diagonal(covariance([contrast], options)))
        dfs.append(degrees_of_freedom(contrast.fit, contrast.influence[:, :, None], options)[:, 0])
    effect, variance, df = map(np.concatenate, (effects, variances, dfs))
    sd = np.sqrt(np.where((variance > 0) & (df > 0), variance, np.nan))
    if use_t is None:
        use_t = bool(np.isfinite(options.law(df, contrast.fit.is_known)).any())
    ratio, df = (effect - values) / sd, df if np.ptp(df) else df[0]
    law = {"t": ratio} if use_t else {"statistic": ratio, "distribution": "norm"}
    return NotedContrast(_selection_note(state), effect=effect, sd=sd, df_denom=df, **law)


def _read(
    state: FitState, restrictions: Any, response: Hashable, value: Any
) -> tuple[dict[int, Floats], Floats]:
    """Return checked weights for each response involved, and the values under the null."""
    by_response, constants = _parse(state, restrictions, response)
    if not (by_response and len(constants)):
        raise OptionError("The restrictions are empty. Write them like 'a = b, c = 1'.")
    try:
        values = np.broadcast_to(constants + np.asarray(value, dtype=float), constants.shape)
    except (TypeError, ValueError) as error:
        raise OptionError(f"value must be one number, or {len(constants)} of them.") from error
    if not all(np.isfinite(part).all() for part in (values, *by_response.values())):
        raise OptionError("The restrictions hold a missing or infinite number.")
    return by_response, values


def _parse(
    state: FitState, restrictions: Any, response: Hashable
) -> tuple[dict[int, Floats], Floats]:
    """Return weights (m, terms) for each response involved, and the constants (m,)."""
    terms = state.terms
    is_list = isinstance(restrictions, list | tuple) and len(restrictions) > 0
    if isinstance(restrictions, str) or (is_list and all(isinstance(r, str) for r in restrictions)):
        text = restrictions if isinstance(restrictions, str) else ", ".join(restrictions)
        weights, constants = parse_restrictions(text, list(terms))
        return {state.response(response): weights}, constants
    if isinstance(restrictions, tuple) and len(restrictions) == 2:
        # statsmodels' pair (R, q), unless it is a matrix of two rows.
        weights, values = np.atleast_2d(_numbers(restrictions[0])), _numbers(restrictions[1])
        if values.size in (1, len(weights)):
            return _parse(state, weights, response)[0], np.resize(values, len(weights))
    if isinstance(restrictions, pd.DataFrame):
        restrictions = restrictions.to_dict("records")
    elif isinstance(restrictions, Mapping | pd.Series):
        restrictions = [dict(restrictions)]
    if isinstance(restrictions, list) and all(isinstance(row, Mapping) for row in restrictions):
        by_response: dict[int, Floats] = {}
        for i, row in enumerate(restrictions):
            for key, weight in row.items():
                is_pair = response is None and isinstance(key, tuple) and key not in terms
                name, term = key if is_pair else (response, key)
                empty = np.zeros((len(restrictions), len(terms)))
                weights = by_response.setdefault(state.response(name), empty)
                if (number := _numbers(weight)).size != 1:
                    raise OptionError(f"{key!r} takes one weight; write a dict per restriction.")
                weights[i, locate(term, terms, "term")] = number.item()
        return by_response, np.zeros(len(restrictions))
    weights = np.atleast_2d(_numbers(restrictions))
    if weights.shape[1:] != (len(terms),):
        raise OptionError(
            f"A restriction matrix needs {len(terms)} columns, one for each row of params."
        )
    return {state.response(response): weights}, np.zeros(len(weights))


def _numbers(weights: Any) -> Floats:
    try:
        return np.asarray(weights, dtype=float)
    except (TypeError, ValueError) as error:
        raise OptionError("The weights of restrictions must be numbers, in equal rows.") from error


def _contrast(state: FitState, response: int, weights: Floats) -> Contrast:
    involved, name = np.flatnonzero(weights.any(axis=0)), state.design.y.labels[response]
    for target in state.inference.targets_of(response):
        fixed = target.block < 0 and target.method != "debiased"
        terms = np.r_[: state.first_covariate * fixed, state.first_covariate + target.cell.columns]
        if np.isin(involved, terms).all():
            fit = state.inference.fit(target)
            contrasts = fit.standardize(weights[:, fit.terms])
            if not fit.estimable(contrasts).all():
                raise OptionError(
                    f"The data do not determine a restriction on {name_some(state.terms[involved])}"
                    ": it involves aliased columns (see `aliased`)."
                )
            return Contrast(fit.alone(int(fit.responses.searchsorted(response))), contrasts)
    raise OptionError(
        f"{name_some(state.terms[involved])} were not estimated in one regression for '{name}'. "
        "Test terms that have a standard error, and use joint=True to compare blocks."
    )


def wald_block(state: FitState, k: int, j: int, response: Hashable) -> WaldResult:
    """Test that block (k, j) is zero, given the other selected groups unless fitted apart."""
    inference, members = state.inference, state.design.x_groups.members
    design = inference.design
    responses = design.y_groups.members[j]
    if response is not None:
        where = f"response in group '{design.y_groups.names[j]}' named"
        responses = responses[[locate(response, design.y.labels[responses], where)]]
    if not (len(responses) and len(members[k])):
        raise OptionError("The block has no varying column, so there is nothing to test.")
    apart = state.blockwise and inference.uses_own_errors
    groups = np.array([k]) if apart else np.r_[k, np.flatnonzero(state.mask[:, j])]
    cell = cell_of(design, responses, groups)
    own, fit, note = np.sort(members[k]), None, _block_note(state, k, j)
    # Several responses need degrees of freedom for their correlations too.
    needed = 1 if len(responses) == 1 else len(responses) + 4
    is_crowded = needed > 1 and not has_room(design, cell, needed)
    target = inference.target_for(cell, "ols" if inference.uses_own_errors else "blocks")
    if len(responses) > 1:
        remedy = "Name a response=, or see `blocks`."
        state.refuse_random("A Wald test of several responses", remedy)
    if design.linked[responses[0]] or design.random or design.lags is not None:
        alone = [replace(target, cell=replace(cell, responses=r)) for r in cell.responses[:, None]]
        if all(has_room(design, one.whole, 1) for one in alone):
            fits = [inference.fit(one).alone(0) for one in alone]
            return replace(separate_block_test(fits, members[k], inference.options), note=note)
    elif is_crowded and has_room(design, replace(cell, columns=own), needed):
        fit = inference.regress_among(own, cell)
        note = f"The other selected groups, too wide to fit, count as random effects. {note}"
    elif has_room(design, cell, 1):
        has_spare = has_room(design, target.whole, needed)
        fit = inference.fit(target if has_spare else replace(target, beside=own[:0]))
    if fit is not None:
        result = block_test(fit, members[k], inference.options)
        if len(np.unique(design.patterns[responses])) > 1:
            note = f"The test uses the {len(fit.resid)} rows that have all these responses. {note}"
        return replace(result, note=note.strip())

    if len(responses) > 1:
        raise OptionError(
            f"The block's model has more covariates ({len(cell.columns)}) than the "
            f"{len(design.rows_of(responses))} rows with all its responses allow a joint test. "
            "Test one response= at a time, read the block's p-value in `blocks`, or use "
            "selector='stepwise'."
        )
    aliased = state.entries.term[state.entries.aliased & (state.entries.response == responses[0])]
    terms = np.setdiff1d(state.first_covariate + members[k], aliased)
    return replace(wald_terms(state, terms, design.y.labels[responses[0]]), note=note)


def _block_note(state: FitState, k: int, j: int) -> str:
    """Set the block's selection test beside its Wald test, and say why they can differ."""
    selection = state.selection
    if not state.selector.by_pvalue:
        return _selection_note(state)
    pvalue, qvalue = (pvalue_text(v[k, j]) for v in (selection.verdicts.pvalue, selection.qvalue))
    null = "Both ask whether the block is zero"
    if selection.options.against == "background":
        null = "That asks whether the block stands out, and this only whether it is zero"
    reasons = ["is not adjusted for the number of blocks"]
    reasons += ["allows for the other selected groups"] * (selection.details is None)
    reasons += ["weighs all of the block's directions alike"] * (selection.details is not None)
    reasons += ["assumes equal variances"] * (state.inference.options.cov_type == "nonrobust")
    verdict = "selected" if selection.mask[k, j] else "not selected"
    return (
        f"The block is {verdict}: its selection test has p = {pvalue} and q = {qvalue}. {null}. "
        f"They can differ, since the Wald test {', '.join(reasons[:-1])} and {reasons[-1]}; go by "
        f"the q-value. {_selection_note(state)}"
    ).strip()


def _selection_note(state: FitState) -> str:
    """Say what a test assumes of the selection, if anything."""
    if state.inference_rows is not None or state.selector.keeps_all:
        return ""
    return (
        "The selected blocks are taken as given. If these rows selected a block, its own test is "
        "optimistic; inference='split' avoids that."
    )
