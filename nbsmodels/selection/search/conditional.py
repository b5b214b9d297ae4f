"""One response group's models and block tests, each made once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.runtime import stop_if_cancelled
from nbsmodels.selection.search.mixed_model import (
    FACTORS,
    NOISE,
    SMALL_EFFECTS,
    MixedModel,
    fit_mixed_model,
)
from nbsmodels.selection.search.panels import Panel
from nbsmodels.selection.search.residuals import DECISIVE, Whitened
from nbsmodels.selection.search.responses import Mixing, Responses, decorrelate, unmixed
from nbsmodels.selection.search.scan import ENTRY, SHARED, WHOLE, Scan, scan, view_factors
from nbsmodels.selection.search.space import Space
from nbsmodels.selection.testing.sign_flips import Flips

Terms = frozenset[int]
# Gives the responses with their gaps filled by the fit of some covariate groups.
Refill = Callable[[Terms], Responses]
Value = TypeVar("Value")

BACKGROUND = frozenset((SMALL_EFFECTS, FACTORS))

# Models and residuals are as large as the data, so only the latest are kept.
_KEPT, _KEPT_ENTRIES = 8, 2_000_000
# Up to this many coordinates, a scan of all groups costs about as much as a scan of one.
_QUICK_SCAN = 50_000
_LEADERS = 25
_CLEAR = 3.0  # in log likelihood


class BlockTest(NamedTuple):
    """A block's test, with the view and the response that gave its p-value."""

    pvalue: float
    z: float
    view: int = WHOLE
    response: int = 0


class ResponseModels:
    """Mixed models of some responses, fitted to their combinations `mixing`."""

    def __init__(
        self,
        space: Space,
        flips: Flips,
        raw: Responses,
        mixing: Mixing,
        refill: Refill | None = None,
    ) -> None:
        self.space, self._flips, self._raw, self._mixing = space, flips, raw, mixing
        self._mixed, self._refill = raw.mixed(mixing), refill
        self._shares: dict[Terms, dict[int, float]] = {frozenset(): {NOISE: 1.0}}
        self._likelihoods: dict[Terms, float] = {}
        self._models: dict[Terms, MixedModel] = {}
        self._whitened: dict[Terms, Whitened] = {}
        entries = len(raw.source.rows) * raw.inside.shape[1]
        self._kept = min(_KEPT, 1 + _KEPT_ENTRIES // (entries + 1))
        self.converged = True

    def _fit(self, mixed: Responses, terms: Terms, start: dict[int, float]) -> MixedModel:
        model, converged = fit_mixed_model(self.space, mixed, terms, start)
        self.converged &= converged
        return model

    def model(self, terms: Terms) -> MixedModel:
        """Fit `terms`, starting from the nearest earlier fit."""
        if terms not in self._models:
            stop_if_cancelled()
            nearest = min(reversed(self._shares), key=lambda other: len(other ^ terms))
            # A dropped term's variance has to go somewhere, and noise is the safe place.
            start = {a: share for a, share in self._shares[nearest].items() if a in terms}
            start[NOISE] = 1 - sum(start.values())
            model = self._fit(self._mixed, terms, start)
            self._shares[terms], self._likelihoods[terms] = model.shares, model.log_likelihood
            _remember(self._models, terms, model, self._kept)
        return self._models[terms]

    def log_likelihood(self, terms: Terms) -> float:
        """Return the restricted log likelihood of `terms`, up to a constant."""
        if terms not in self._likelihoods:
            self.model(terms)
        return self._likelihoods[terms]

    def whitened(self, terms: Terms) -> Whitened:
        """Return what `terms` leave of the responses."""
        if terms not in self._whitened:
            model, raw, groups = self.model(terms), self._raw, frozenset(k for k in terms if k >= 0)
            if self._refill is not None and groups:
                raw = self._refill(groups)
                model = self._fit(raw.mixed(self._mixing), terms, model.shares)
            white = Whitened(model, raw, self._mixing, self._flips)
            _remember(self._whitened, terms, white, self._kept)
        return self._whitened[terms]


def _remember(store: dict[Terms, Value], key: Terms, value: Value, most: int = _KEPT) -> None:
    if len(store) >= most:
        del store[next(iter(store))]
    store[key] = value


class Conditional:
    """Tests of covariate groups against one response group, given any terms."""

    def __init__(
        self,
        space: Space,
        flips: Flips,
        raw: Responses,
        refill: Refill | None,
        seeks_background: bool,
    ) -> None:
        self.space, self.flips, self._raw, self._refill = space, flips, raw, refill
        background, self._prepared = _background_residuals(space, flips, raw, seeks_background)
        self.n_responses = raw.inside.shape[1]
        mixing, self._shared = decorrelate(background.rows, space.df)
        self._sds = sds = np.sqrt(background.model.variances)
        self.whole = ResponseModels(space, flips, raw, lambda y: mixing(y / sds), refill)
        self._factors = view_factors(space.sizes, self.n_responses)
        self._single: dict[int | None, ResponseModels] = {}
        self._scans: dict[Terms, Scan] = {}
        self._leaders: set[int] = set()
        self._leading: tuple[set[int], list[Panel]] = set(), []
        self._tests: dict[tuple[int, Terms], BlockTest] = {}
        self._ratios: dict[tuple[int, Terms], tuple[Floats, Floats]] = {}

    @property
    def converged(self) -> bool:
        """Whether all the variances so far have converged."""
        every = self.whole, *self._single.values()
        return self._prepared and all(models.converged for models in every)

    @property
    def has_scanned_all(self) -> bool:
        """Whether all groups have been scanned, given any terms."""
        return bool(self._scans)

    def _scan(self, terms: Terms, panels: list[Panel]) -> Scan:
        return scan(self.whole.whitened(terms), self._shared, panels, self._factors)

    def scan(self, terms: Terms) -> Scan:
        """Scan all groups, given `terms`."""
        if terms not in self._scans:
            _remember(self._scans, terms, self._scan(terms, self.space.panels))
            self.shortlist(self._scans[terms].log_pvalue)
        return self._scans[terms]

    def shortlist(self, log_pvalue: Floats) -> None:
        """Keep the leading groups in mind for `scan_leaders`."""
        order = np.argsort(log_pvalue, kind="stable")
        self._leaders.update(order[self.space.sizes[order] > 0][:_LEADERS].tolist())

    def scan_leaders(self, terms: Terms, *also: int) -> Scan:
        """Scan at least `also` and the groups that ever led, where all would take long."""
        if terms in self._scans or not self._leaders or len(self.space.sizes) <= 4 * _LEADERS:
            return self.scan(terms)
        if (among := {*self._leaders, *also}) != self._leading[0]:
            self._leading = among, self.space.panels_of(np.array(sorted(among)))
        return self._scan(terms, self._leading[1])

    def scan_of(self, k: int, terms: Terms) -> Scan:
        """Return a scan that covers group k, given `terms`."""
        if terms in self._scans or self.space.coordinates.size <= _QUICK_SCAN:
            found = self.scan(terms)
        else:
            found = self._scan(terms, self.space.panels_of(np.array([k])))
        self._ratios[k, terms] = found.ratios[k].copy(), found.df[[k]]
        return found

    def ratios(self, k: int, terms: Terms) -> tuple[Floats, Floats]:
        """Return what group k explains of each response over what chance would, and the df."""
        if (k, terms) not in self._ratios:
            self.scan_of(k, terms)
        return self._ratios[k, terms]

    def models_for(self, view: int, response: int) -> ResponseModels:
        """Return the models of what a view looks at.

        One response may hold far more of a selected group, or of the background, than its
        fellows do. So it is tested under variances of its own.
        """
        if view == WHOLE or self.n_responses == 1:
            return self.whole
        key = None if view == SHARED else response
        if key not in self._single:
            weights = self._shared if key is None else np.arange(self.n_responses) == key
            mix, whole = weights / self._sds, self._refill
            refill = None if whole is None else lambda groups: whole(groups).combined(mix)
            raw = self._raw.combined(mix)
            self._single[key] = ResponseModels(self.space, self.flips, raw, unmixed, refill)
        return self._single[key]

    def test(self, k: int, terms: Terms, level: float) -> BlockTest:
        """Test group k given `terms`. A narrower view is tried if it may come below `level`."""
        if (k, terms) not in self._tests:
            self._tests[k, terms] = self._test(k, terms, level)
        return self._tests[k, terms]

    def _test(self, k: int, terms: Terms, level: float) -> BlockTest:
        tail = self.whole.whitened(terms).test(self.space.factor(k))
        if self.flips.draws:
            # Draws cannot reach the p-values that the narrower views need.
            return BlockTest(*tail)
        best = BlockTest(min(tail.pvalue * self._factors[k, WHOLE], 1.0), tail.z)
        # Even a decisive test scans now, while its residuals are at hand, for `ratios`.
        found = self.scan_of(k, terms)
        if best.pvalue < DECISIVE:
            return best
        for view in np.argsort(found.log_pvalues[k], kind="stable").tolist():
            promise = found.log_pvalues[k, view]
            if view == WHOLE or promise >= np.log(min(best.pvalue, level)):
                continue
            response = int(found.response[k, view])
            white = self.models_for(view, response).whitened(terms)
            factor = self.space.factor(k) if view != ENTRY else self.best_entry(k, white)[0]
            tail = white.test(factor)
            if (pvalue := tail.pvalue * self._factors[k, view]) < best.pvalue:
                best = BlockTest(pvalue, tail.z, view, response)
        return best

    def best_entry(self, k: int, white: Whitened) -> tuple[Floats, float]:
        """Return group k's best covariate (r, 1) for one response, and its gain in likelihood."""
        columns = self.space.columns(k)
        whitened = white.whiten(columns)
        squares = (whitened.T @ white.single.inside[:, 0]) ** 2 / np.square(whitened).sum(axis=0)
        left = max(1 - squares.max() / self.space.df, 1e-12)
        return columns[:, [squares.argmax()]], -self.space.df / 2 * float(np.log(left))


def _background_residuals(
    space: Space, flips: Flips, raw: Responses, seeks: bool
) -> tuple[Whitened, bool]:
    """Whiten each response by the background alone, if there clearly is one; say if it converged.

    Correlations that were measured beside a chance background would lean towards the covariates.
    """
    sds, terms = np.sqrt(raw.squares / space.df), frozenset[int]()
    models = plain = ResponseModels(space, flips, raw, unmixed)
    if seeks:
        mixing = decorrelate(space.rows_of(raw) / sds, space.df)[0]
        models = ResponseModels(space, flips, raw, lambda y: mixing(y / sds))
        if models.log_likelihood(BACKGROUND) - models.log_likelihood(terms) > _CLEAR:
            terms = BACKGROUND
    return plain.whitened(terms), models.converged and plain.converged
