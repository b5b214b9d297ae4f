"""The record that describes an estimator, and the estimators by name."""

from collections.abc import Callable
from dataclasses import dataclass

from nbsmodels.core.registry import Registry
from nbsmodels.core.types import Floats
from nbsmodels.errors import OptionError, check_choice
from nbsmodels.estimation.coefficients import Solution
from nbsmodels.estimation.options import FitOptions
from nbsmodels.solvers.tuning import Mapper

CellFitter = Callable[[Floats, Floats, Floats, FitOptions, Mapper], Solution]


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """An estimator, and all that the rest of the package knows of it.

    Attributes
    ----------
    name : str
        Saved fits hold it.
    fit : callable
        ``fit(x, y, nuisance, options, mapper)`` solves one cell. `x` and `y` are standardised,
        with the orthonormal `nuisance` projected out.
    penalized : bool
        It takes `lam` and `l1_ratio`, and its solutions hold a `lasso`, which has a path.
    refits : bool
        The penalty only picks covariates, so it must set some to zero.
    shares_support : bool
        A cell's responses share the columns picked, so cells must not be merged. Least squares
        on the solution's `used` columns must leave a residual.
    by_block : bool
        Unless ``joint=True``, each block is fitted apart. Its solutions flag their `used` columns.
    own_errors : bool
        It is least squares on all of a cell's columns, so its own standard errors are valid.
    lasso_reusable : bool
        Its `lasso` is one for each response on all of a cell's columns, as debiasing needs.
    seeks_background : bool
        Under ``background="auto"`` it is fitted on a background where the data shows one.
    path_words : str
        How the plotted path relates to the coefficients, if they differ.
    """

    name: str
    fit: CellFitter
    penalized: bool = False
    refits: bool = False
    shares_support: bool = False
    by_block: bool = False
    own_errors: bool = False
    lasso_reusable: bool = False
    seeks_background: bool = False
    path_words: str = ""

    @property
    def takes_any_mix(self) -> bool:
        """Whether `l1_ratio` may be 0 or tuned: the penalised solution is the answer."""
        return self.penalized and not self.refits


ESTIMATORS: Registry[Estimator] = Registry()


def estimator_for(options: FitOptions) -> Estimator:
    """Return the estimator that the options name."""
    return ESTIMATORS[options.estimator]


def is_blockwise(options: FitOptions) -> bool:
    """Tell whether each block is fitted apart from the others."""
    return estimator_for(options).by_block and not options.joint


def check_estimator(options: FitOptions) -> None:
    """Raise an OptionError unless the named estimator exists and takes this penalty."""
    check_choice("estimator", options.estimator, ESTIMATORS)
    estimator, lam, mix = estimator_for(options), options.lam, options.l1_ratio
    if mix == "cv" and not (lam in ("cv", "cv1se") and estimator.takes_any_mix):
        takers = ESTIMATORS.quoted(lambda other: other.takes_any_mix)
        raise OptionError(
            f"l1_ratio='cv' needs estimator={takers} with lam='cv' or 'cv1se'; "
            "otherwise give l1_ratio a number."
        )
    if not estimator.penalized and (lam not in ("cv", "cv_shared") or mix != 1):
        raise OptionError(
            f"estimator={estimator.name!r} has no penalty; leave lam and l1_ratio out."
        )
    if isinstance(lam, tuple) and mix != 1 and 0 in lam:
        raise OptionError("With l1_ratio below 1, each response's lam must be above 0.")
    if mix == 0 and (lam == "ebic" or estimator.refits):
        refitting = ESTIMATORS.quoted(lambda other: other.refits, "and")
        raise OptionError(
            "l1_ratio=0 (ridge) sets nothing to zero, which lam='ebic' and the estimators "
            f"{refitting} need. Use a ratio above 0."
        )
