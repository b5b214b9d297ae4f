"""What a mixed model leaves of a response group, and the tests of a covariate group against it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from itertools import chain

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.selection.search.mixed_model import NOISE, MixedModel, Whitener
from nbsmodels.selection.search.responses import Mixing, Responses
from nbsmodels.selection.testing.sign_flips import Flips, FlipTest, Products, Tail

# An entry of a selected block this unlikely, after Bonferroni's factor, is fitted in full.
_OUTLYING = 0.05
# Having estimated a term matters only to tests whose squared correlation with it exceeds this.
_RELATED, _MOST_RELATED = 0.05, 6
# A test is tuned to the effect that lies this many null standard deviations out.
_DETECTABLE = 4.0
# Smaller p-values all print as "<1e-12", so no work goes into refining them.
DECISIVE, _SLIGHT = 1e-12, 0.02


class Whitened:
    """Responses whitened by a model that was fitted to their combinations `mixing`.

    Attributes
    ----------
    single : Responses
        Each response on its own, with variance 1.
    to_joint : callable
        Turns them into `joint`.
    """

    def __init__(self, model: MixedModel, raw: Responses, mixing: Mixing, flips: Flips) -> None:
        self.model, self.space, self._flips = model, model.kernels.space, flips
        self.whiten = Whitener.of(model)
        inside, noise = self.whiten(raw.inside), model.theta[0]
        squares = np.einsum("ij,ij->j", inside, inside) + raw.outside_squares / noise
        sds = np.sqrt(np.maximum(squares, 1e-300) / self.space.df)
        inside /= sds
        if model.kernels.groups:
            self._fit_outliers(inside)
        self.single = Responses(inside, raw.source, raw.weights / (sds * noise**0.5))
        self.to_joint: Mixing = lambda y: mixing(y * sds) / np.sqrt(model.variances)
        self._estimated: dict[tuple[int, tuple[int, ...]], Products] = {}

    def _fit_outliers(self, inside: Floats) -> None:
        """Take a selected block's few large entries out of `inside` in full.

        One variance for the block shrinks them too far, and correlated groups would claim the rest.
        """
        from scipy.special import ndtri

        kernels, whiten = self.model.kernels, self.whiten
        if self.space.sizes[kernels.groups].sum() == len(kernels.factors):
            columns, lengths = kernels.factors, self.model.lengths()
        else:
            # The factor of a group that is wider than the rows does not hold its columns.
            columns = np.vstack([self.space.columns(k).T for k in kernels.groups])
            lengths = np.linalg.norm(whiten(columns.T), axis=0)

        def scores(values: Floats) -> Floats:
            return np.abs(columns @ whiten.transposed(values)) / lengths[:, None]

        bar = -ndtri(_OUTLYING / 2 / len(columns) / inside.shape[1])
        for j in np.flatnonzero(scores(inside).max(axis=0) > bar):
            basis, response = np.empty((len(inside), 0)), inside[:, j : j + 1]
            while (found := scores(response)).max() > bar:
                column = whiten(columns[found.argmax(), :, None])
                column -= basis @ (basis.T @ column)
                column /= np.linalg.norm(column)
                basis = np.hstack([basis, column])
                response -= column * (column.T @ response)

    @cached_property
    def joint(self) -> Responses:
        """The combinations, with variance 1."""
        return self.single.mixed(self.to_joint)

    @property
    def rows(self) -> Floats:
        """The whitened combinations (n, q)."""
        return self.space.rows_of(self.joint)

    @cached_property
    def inflation(self) -> float:
        """How much more a statistic varies than it would if the residuals were alike all over.

        Responses differ in their shares of noise, so their covariance Σ is not the same in the
        noise as in the selected groups. A statistic's variance follows tr Σ² in the noise.
        """
        noise, trace, squares = self._noise
        return max(_trace_of_square(self.to_joint(noise), trace, squares) / self._spread, 1.0)

    @property
    def n_independent(self) -> float:
        """The combinations' worth in independent responses, taken generously."""
        q = self.joint.inside.shape[1]
        return q / min(max(self._spread / q, 0.01), 1) / self.inflation

    @cached_property
    def _spread(self) -> float:
        df = self.space.df
        return _trace_of_square(np.vstack([self.joint.inside, self.joint.outside]), df, df)

    def noise_variances(self, mixing: Mixing) -> Floats:
        """Return the variances in the noise of combinations of the single responses."""
        noise, trace, _ = self._noise
        return np.square(mixing(noise)).sum(axis=0) / trace

    @cached_property
    def _noise(self) -> tuple[Floats, float, float]:
        """A^½Z, tr A and tr A², where A weighs each direction by its share of noise."""
        share, information = self.model.theta[0], self.model.information[0]
        inside = self.whiten.transposed(self.single.inside) * np.sqrt(share)
        noise = np.vstack([inside, self.single.outside])
        return noise, share * information @ self.model.theta, share**2 * information[0]

    @cached_property
    def _test(self) -> FlipTest:
        return FlipTest(self._flips, self.rows)

    def test(self, factor: Floats) -> Tail:
        """Test for effects along the columns of `factor` (r, p), beyond the model."""
        white = self.whiten(factor)
        values, vectors = np.linalg.eigh(white.T @ white)
        # The score test is best for the faintest effects; we want those that can just be found.
        size = _DETECTABLE / np.sqrt(self.joint.inside.shape[1] * (values @ values) / 2)
        tuning = vectors / np.sqrt(1 + size * np.maximum(values, 0))
        white = white @ tuning
        tested = self._test.products(self.space.row_pieces(white), white.shape[1])

        def beyond(terms: list[int]) -> Tail:
            estimated = [self._products_of(a, terms) for a in terms]
            return self._test.tail(tested, estimated, self.inflation)

        related, shift = self._related(white)
        # The noise's products take all the model's columns, so they are spared where they cannot
        # matter. A statistic on m units stays below about m standard deviations.
        if NOISE in related and shift < _SLIGHT * len(tested.pairs) / 4:
            tail = beyond([a for a in related if a != NOISE])
            if tail.pvalue < DECISIVE**2 and shift < _SLIGHT * tail.z:
                return tail
        return beyond(related)

    def _related(self, white: Floats) -> tuple[list[int], float]:
        """Return the terms whose estimates could have absorbed effects along `white`.

        With them comes a bound on the noise's part in that, in null standard deviations.
        """
        model, kernels, df = self.model, self.model.kernels, self.space.df
        solved = self.whiten.transposed(white)
        shared = np.concatenate(
            [
                kernels.diagonals @ np.einsum("ij,ij->i", solved, solved),
                kernels.by_group @ np.square(kernels.factors @ solved).sum(axis=1),
            ]
        )
        # Each response's own variance is always estimated; what counts is the rest.
        traces, trace, gram = (
            model.information @ model.theta,
            np.vdot(white, white),
            white.T @ white,
        )
        spread = (model.information.diagonal() - traces**2 / df) * (
            np.vdot(gram, gram) - trace**2 / df
        )
        related = (shared - traces * trace / df) ** 2 / np.where(spread > 0, spread, np.inf)
        related[model.theta == 0] = 0
        # Fitting outliers in full upsets the balance of groups and noise, by at most this many sds.
        taken = kernels.widths[model.theta[len(kernels.diagonals) :] > 0].sum() / df
        shift = taken * trace * np.sqrt(len(model.variances) / 2 / np.vdot(gram, gram))
        related[0] = np.inf if shift > _RELATED else 0.0
        order = np.argsort(-related, kind="stable")[:_MOST_RELATED]
        return [kernels.terms[i] for i in order if related[i] > _RELATED], float(shift)

    def _products_of(self, term: int, beside: list[int]) -> Products:
        """Return a term's products, as a regressor `beside` those of other terms."""
        shares = self.model.shares if term == NOISE else {}
        backgrounds = tuple(a for a in shares if NOISE < a < 0 and a not in beside)
        if (term, backgrounds) not in self._estimated:
            factor, variances = self._white_kernel(term, backgrounds)
            pieces, width = self.space.row_pieces(factor), factor.shape[1]
            if variances.any():
                pieces, width = chain(pieces, self._axis_pieces(variances)), width + len(variances)
            self._estimated[term, backgrounds] = self._test.products(pieces, width)
        return self._estimated[term, backgrounds]

    def _white_kernel(self, term: int, backgrounds: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Return F and d such that the term's whitened kernel is FF' + W diag(d) W'."""
        space, whiten = self.space, self.whiten
        if term >= 0:
            return whiten(space.factor(term)), np.empty(0)
        if term != NOISE:
            return whiten.axes[:, :0], space.diagonals[term]
        # The terms add up to V, so the others together stand for the noise, in fewer columns.
        shares = np.array([self.model.shares[a] for a in backgrounds])
        return whiten.lost_factor, shares @ space.diagonals[list(backgrounds)]

    def _axis_pieces(self, variances: Floats) -> Iterable[Floats]:
        if self.space.lift is None:
            return [self._white_axes * np.sqrt(variances)]
        return self.space.row_pieces(self.whiten(np.diag(np.sqrt(variances))))

    @cached_property
    def _white_axes(self) -> Floats:
        return self.whiten.transposed(self.space.carrier.T).T


def _trace_of_square(z: Floats, trace: float, squares: float) -> float:
    """Estimate tr Σ² without bias from A^½Z, where tr A is `trace` and tr A² is `squares`."""
    gram = z.T @ z if z.shape[1] <= len(z) else z @ z.T
    excess = trace**2 * np.vdot(gram, gram) - squares * gram.trace() ** 2
    return max(float(excess) / max((trace**2 + 2 * squares) * (trace**2 - squares), 1e-300), 1e-300)
