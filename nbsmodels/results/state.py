"""All that a fit consists of, and the labelled tables that several outputs share."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.fit_constants import QUICK_GROUPS, QUICK_PRODUCTS
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.design.encoding.label_json import label_index
from nbsmodels.errors import OptionError, check_choice, suggest
from nbsmodels.estimation import Coefficients, FitOptions
from nbsmodels.estimation.block_parts import block_parts
from nbsmodels.estimation.estimators import Estimator, estimator_for, is_blockwise
from nbsmodels.inference import Entries, Inference
from nbsmodels.inference.covariates import BlockCovariates, covariate_tests
from nbsmodels.inference.dependent_rows import declared_rows, units_of_fit
from nbsmodels.inference.entries import METHODS
from nbsmodels.inference.options import Mode
from nbsmodels.inference.shares.estimate import count_products, estimate_shares
from nbsmodels.inference.shares.intervals import Shares
from nbsmodels.runtime.tasks import single_threaded_blas
from nbsmodels.selection import Selection
from nbsmodels.selection.record import group_index
from nbsmodels.selection.selectors import Selector, selector_for
from nbsmodels.selection.testing.multiplicity import ADJUSTMENTS, adjust_pvalues
from nbsmodels.validation.held_out import held_out_errors
from nbsmodels.validation.leave_out import held_out_r_squared
from nbsmodels.working.designs import even_design
from nbsmodels.working.sample import Sample


def locate(name: Hashable, names: Any, what: str) -> int:
    """Return the position of `name`, or raise an error with the nearest names."""
    names = list(names)
    if not isinstance(name, Hashable) or name not in names:
        raise OptionError(f"There is no {what} {name!r}.{suggest(name, names)}")
    return names.index(name)


@dataclass(frozen=True, eq=False)
class FitState:
    """The outputs of every stage of one fit. Under "split", `inference_rows` did not select."""

    design: Design
    selection: Selection
    coefficients: Coefficients
    options: FitOptions
    inference: Inference
    inference_rows: Ints | None

    @property
    def selector(self) -> Selector:
        """The selector's record."""
        return selector_for(self.selection.options)

    @property
    def estimator(self) -> Estimator:
        """The estimator's record."""
        return estimator_for(self.options)

    @property
    def blockwise(self) -> bool:
        """Whether each block was fitted apart from the others."""
        return is_blockwise(self.options)

    @property
    def mode(self) -> Mode:
        """The inference that was asked for."""
        return self.inference.options.mode

    @property
    def mask(self) -> Bools:
        """The selected blocks (K, J)."""
        return self.selection.mask

    @cached_property
    def selected_blocks(self) -> tuple[Ints, Ints]:
        """Their positions (k, j), in the order of the ranking."""
        (k, j), count = self.selection.ranking(), self.mask.sum()
        return k[:count], j[:count]

    @cached_property
    def terms(self) -> pd.Index:
        """The rows of `params`."""
        return label_index(["Intercept", *self.design.z.labels, *self.design.x.labels])

    @property
    def first_covariate(self) -> int:
        """The row of `params` at which the covariates begin."""
        return 1 + len(self.design.z.labels)

    def standard_units(self, term: Ints, response: Ints) -> Floats:
        """Return what turns coefficients into standard deviations; a link keeps its own scale."""
        design, scales = self.design, np.r_[np.nan, self.design.z.scale, self.design.x.scale]
        return scales[term] / np.where(design.linked, 1.0, design.y.scale)[response]

    @property
    def has_link(self) -> bool:
        """Whether some responses are counts or classes."""
        return bool(self.design.linked.any())

    def require_gaussian(self, name: str, remedy: str) -> None:
        """Raise an error unless all responses are Gaussian, as the sum of squares `name` needs."""
        if self.has_link:
            raise OptionError(
                f"`{name}` is defined for Gaussian responses, and has no meaning for this fit. "
                f"{remedy}"
            )

    def refuse_random(self, what: str, remedy: str) -> None:
        """Raise an error if the fit has random terms."""
        if self.design.random:
            raise OptionError(f"{what} is not available beside random terms. {remedy}")

    @property
    def entries(self) -> Entries:
        """The inference table, computed on first use."""
        return self.inference.entries

    def entries_of(self, k: int, j: int) -> Entries:
        """Return one block's part of `entries`."""
        entries, design = self.entries, self.design
        inside = np.isin(entries.term - self.first_covariate, design.x_groups.members[k])
        inside &= np.isin(entries.response, design.y_groups.members[j])
        return entries.take(inside & np.isin(entries.block, (-1, k)))

    def adjusted_pvalues(self, entries: Entries, method: str = "bh") -> Floats:
        """Adjust some `entries` for all the covariates' coefficients that could have been found."""
        check_choice("method", method, ADJUSTMENTS)
        whole, design, first = self.entries, self.design, self.first_covariate
        pvalues = whole.pvalues[whole.term >= first]
        possible = int((~design.x.constant).sum() * (~design.y.constant).sum())
        unseen = max(possible - len(pvalues), 0) * self.inference.options.counts_all
        pvalues = np.sort(pvalues[np.isfinite(pvalues)])
        adjusted = np.append(adjust_pvalues(pvalues, method, unseen), np.nan)
        wanted = np.where(entries.term >= first, entries.pvalues, np.nan)
        return adjusted[pvalues.searchsorted(wanted)]

    def require_inference(self) -> None:
        """Raise an error if the fit was made without inference."""
        if self.mode == "none":
            raise OptionError("This fit has inference='none'; fit again with inference='auto'.")

    def response(self, name: Hashable) -> int:
        """Return a response's position; `name` may be None where there is only one."""
        labels = self.design.y.labels
        if name is None and len(labels) > 1:
            raise OptionError(f"Name a response, for example response={labels[0]!r}.")
        return 0 if name is None else locate(name, labels, "response")

    def block(self, pair: Any) -> tuple[int, int]:
        """Return the position of the block that a pair of groups names."""
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise OptionError("block must be a pair: (covariate group, response group).")
        k = locate(pair[0], self.design.x_groups.names, "covariate group")
        return k, locate(pair[1], self.design.y_groups.names, "response group")

    def by_response(self, values: Any, name: str) -> pd.Series:
        """Label one value for each response."""
        return pd.Series(values, index=self.design.y.labels, name=name, copy=True)

    @cached_property
    def fixed(self) -> Floats:
        """The intercept and the adjusters' coefficients (1 + A, Q), in the data's own units."""
        x, y, z = self.design.x, self.design.y, self.design.z
        at_zero = self.coefficients.predict((-x.mean / x.scale)[None], (-z.mean / z.scale)[None])
        adjusters = self.coefficients.adjusters * y.scale / z.scale[:, None]
        return np.vstack([y.mean + y.scale * at_zero, adjusters])

    @cached_property
    def nonzero(self) -> tuple[Ints, Ints, Floats]:
        """The covariate, response and standardised value of the blocks' non-zero entries."""
        n_responses = len(self.design.y.labels)
        keys: list[Ints] = [np.empty(0, dtype=np.intp)]
        values: list[Floats] = [np.empty(0)]
        for piece in self.coefficients.block_pieces:
            rows, columns = np.nonzero(piece.coef)
            keys.append(piece.cell.columns[rows] * n_responses + piece.cell.responses[columns])
            values.append(piece.coef[rows, columns])
        distinct, place = np.unique(np.concatenate(keys), return_inverse=True)
        covariate, response = np.divmod(distinct, n_responses)
        return covariate, response, np.bincount(place, np.concatenate(values)).astype(float)

    def coef_at(self, term: Ints, response: Ints) -> Floats:
        """Return ``params[term, response]`` without forming `params`."""
        coef, first = self.block_coef_at(term, response), self.first_covariate
        wanted = np.flatnonzero((term >= first) & self.coefficients.has_background[response])
        for responses in self.design.y_groups.members if len(wanted) else ():
            ours = np.isin(response[wanted], responses)
            places, wanted = wanted[ours], wanted[~ours]
            columns, row = np.unique(term[places] - first, return_inverse=True)
            owners, column = np.unique(response[places], return_inverse=True)
            coef[places] += self.background_coef(columns, owners)[row, column]
        return coef

    def background_coef(self, columns: Ints, responses: Ints) -> Floats:
        """Return the background's coefficients in the data's own units, for sorted positions."""
        coef = self.coefficients.background_of(columns, responses)
        coef *= self.design.y.scale[responses]
        coef /= self.design.x.scale[columns, None]
        return coef

    def block_coef_at(self, term: Ints, response: Ints) -> Floats:
        """Return the same as `coef_at`, without the covariates' background."""
        x, y, first = self.design.x, self.design.y, self.first_covariate
        covariate, owner, value = self.nonzero
        value = value * y.scale[owner] / x.scale[covariate]
        keys = pd.Index((covariate + first) * len(y.labels) + owner)
        found = np.append(value, 0.0)[keys.get_indexer(term * len(y.labels) + response)]
        return np.where(term < first, self.fixed[np.minimum(term, first - 1), response], found)

    @cached_property
    def block_statistics(self) -> tuple[Ints, Floats]:
        """Each block's count of non-zero entries and its part of the R², both (K, J)."""
        counts, shares = block_parts(self.design, self.mask, self.coefficients)
        # Blocks fitted apart explain the same variance again, and a link has no R² to part.
        has_link = [self.design.linked[own].any() for own in self.design.y_groups.members]
        return counts, np.where(self.blockwise | np.array(has_link), np.nan, shares)

    @cached_property
    def shares(self) -> Shares:
        """The shares of variance, on the rows that serve inference."""
        selection, inference = self.selection, self.inference
        options = declared_rows(selection.options, inference.options)
        present, clear = selection.on_background, selection.leading_mask
        if (fitted := self.coefficients.has_background).any():
            options = replace(options, background=options.background or "auto")
            present = np.array([fitted[members].any() for members in self.design.y_groups.members])
        if selection.details is not None:
            # With few groups nothing is known to stand out.
            clear = clear & selection.has_background
        if self.inference_rows is not None:
            clear = selection.mask
        shared = inference.shared
        if inference.link_fit is not None:
            shared = replace(shared, design=even_design(shared.design, *inference.link_fit))
        return estimate_shares(shared, options, self.mask, np.where(present, clear, self.mask))

    @cached_property
    def has_quick_shares(self) -> bool:
        """Whether the shares take a moment, or no longer than the selection's own mixed model."""
        decomposing, fitting = count_products(self.design, self.mask)
        n_groups = len(self.design.y_groups)
        if self.selection.details is not None and self.design.is_common:
            # The selection has fitted several such models to each response group.
            return fitting <= max(QUICK_PRODUCTS, n_groups * decomposing)
        return n_groups <= QUICK_GROUPS and decomposing + fitting <= QUICK_PRODUCTS

    @cached_property
    def covariate_tests(self) -> dict[tuple[int, int], BlockCovariates]:
        """The tests of each selected block's covariates."""
        is_conditional = self.selector.by_pvalue and self.inference_rows is None
        with single_threaded_blas():
            return covariate_tests(self.inference, self.selection, is_conditional)

    @property
    def estimated_blocks(self) -> Bools:
        """The blocks (K, J) that the estimator fitted where there is a background."""
        is_automatic = self.coefficients.has_automatic_background
        return self.selection.leading_mask if is_automatic else self.mask

    @cached_property
    def held_out_r_squared(self) -> Floats:
        """Each response's R² (Q,) on rows that are left out, given the selected blocks."""
        self.require_gaussian("rsquared_held_out", "NBS.cross_validate gives the deviance.")
        self.refuse_random("`rsquared_held_out`", "Use NBS.cross_validate.")
        shared = self.inference.shared
        if self.inference_rows is not None:
            shared = replace(shared, design=self.design)
        options = self.selection.options, self.inference.options
        units = units_of_fit(*options, self.design, self.inference_rows)
        fitted = self.estimated_blocks, self.coefficients, self.options
        return held_out_r_squared(shared, *fitted, units)

    @cached_property
    def noise_variances(self) -> Floats:
        """Beside random terms, that (Q,) of an average row; under a link, of its working value."""
        assert self.coefficients.random is not None
        noise = self.coefficients.random.noise / self.design.mean_weight
        for own, sample, eta in self.samples():
            if self.design.linked[own[0]]:
                information = np.maximum(sample.information(eta).sum(axis=1), 1e-300)
                noise[own] = np.count_nonzero(sample.weights, axis=1) / information
        return noise

    def samples(self) -> Iterator[tuple[Ints, Sample, Floats]]:
        """Yield each family's responses, with their values and their η (q, n) less the offset."""
        eta = self.coefficients.linear_predictors(self.design).T
        for own in self.design.laws.by_family.values():
            yield own, Sample.of(self.design, own, self.coefficients.dispersion), eta[own]

    def residuals(self, kind: str) -> Floats:
        """Return the residuals (n, Q) of the kind "response", "pearson" or "deviance"."""
        resid = np.empty(self.design.y.values.shape)
        for own, sample, eta in self.samples():
            resid[:, own] = np.where(sample.weights > 0, sample.residuals(eta, kind), np.nan).T
        return resid

    @cached_property
    def held_out_errors(self) -> Floats:
        """Each row's squared standardised errors (n, Q) in a fit without it."""
        fitted = self.selection, self.options, self.coefficients
        return held_out_errors(self.design.gaussian_part, *fitted, self.inference.execution)

    def strongest(self, entries: Entries, most: int) -> Ints:
        """Return the positions of the `most` entries that a short list shows, in its order.

        They go by their statistic. One without a standard error comes first, if it is among the
        `most` largest in standard deviations.
        """
        blank = ~np.isfinite(entries.std_err)
        largest = np.empty(0, dtype=np.intp)
        if blank.any():
            place = entries.term, entries.response
            size = np.nan_to_num(np.abs(self.coef_at(*place)) * self.standard_units(*place))
            largest = np.argsort(-size, kind="stable")
        ranked = np.argsort(-np.abs(entries.statistic), kind="stable")[: np.count_nonzero(~blank)]
        leading, rest = largest[:most], largest[most:]
        return np.r_[leading[blank[leading]], ranked, rest[blank[rest]]][:most]

    @cached_property
    def parts_kept(self) -> list[Ints]:
        """For each response group, the groups that are fitted only as parts of selected ones."""
        design, kept = self.design, list[Ints]()
        if not design.parts:
            return [np.empty(0, dtype=np.intp)] * len(design.y_groups)
        for selected in self.mask.T:
            own = [design.x_groups.members[k] for k in np.flatnonzero(selected)]
            columns = np.concatenate([np.empty(0, dtype=np.intp), *own])
            parts = np.setdiff1d(design.parts_of(columns), columns)
            groups = design.x_groups.members if len(parts) else ()
            kept.append(np.flatnonzero([np.isin(members, parts).any() for members in groups]))
        return kept

    def owning_blocks(self, entries: Entries) -> tuple[Ints, Ints]:
        """Return the first selected block (k, j) that holds each entry; k is -1 for none.

        An interaction's part has its own block, even if that is not selected.
        """
        design, first = self.design, self.first_covariate
        k_of, j_of = np.full(len(entries.term), -1), np.zeros(len(entries.term), dtype=np.intp)
        order = np.argsort(entries.response, kind="stable")
        starts = np.searchsorted(entries.response[order], np.arange(len(design.y.labels) + 1))
        for j, responses in reversed(list(enumerate(design.y_groups.members))):
            owner = np.full(len(self.terms), -1)
            for k in np.r_[np.flatnonzero(self.mask[:, j]), self.parts_kept[j]][::-1]:
                owner[first + design.x_groups.members[k]] = k
            for rows in (order[starts[r] : starts[r + 1]] for r in responses):
                found = owner[entries.term[rows]]
                update = (found >= 0) | (k_of[rows] < 0)
                k_of[rows[update]], j_of[rows[update]] = found[update], j
        return np.where(entries.block >= 0, entries.block, k_of), j_of

    def tidy(self, entries: Entries, alpha: float) -> pd.DataFrame:
        """Return `entries` as a labelled table with tests and intervals."""
        design, groups = self.design, group_index(self.design.x_groups, "")
        (k, j), (low, high) = self.owning_blocks(entries), entries.limits(alpha)
        table = {
            "response": design.y.labels[entries.response],
            "covariate": self.terms[entries.term],
            "response_group": group_index(design.y_groups, "")[j],
            "covariate_group": groups[k].where(k >= 0) if len(groups) else np.nan,
            "coef": self.coef_at(entries.term, entries.response),
            "estimate": entries.estimate,
            "std_err": entries.std_err,
            "z": entries.statistic,
            "p_value": entries.pvalues,
            "ci_low": low,
            "ci_high": high,
            "method": np.array(METHODS, dtype=object)[entries.method],
            "df": entries.law,
        }
        return pd.DataFrame(table)
