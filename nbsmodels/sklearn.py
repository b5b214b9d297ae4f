"""A scikit-learn regressor and classifier. They need scikit-learn, from the ``sklearn`` extra."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from nbsmodels.api.entry_points import borrowing
from nbsmodels.core.types import Floats
from nbsmodels.design.missing import Missing
from nbsmodels.errors import DataError, OptionError, is_number, name_some, warn
from nbsmodels.model import NBS
from nbsmodels.results.prediction import Which
from nbsmodels.runtime.memory import explains_memory
from nbsmodels.runtime.tasks import check_n_jobs

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, MultiOutputMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import (
        check_consistent_length,
        check_is_fitted,
        check_random_state,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        "NBSRegressor needs scikit-learn 1.6 or later, from the 'sklearn' extra: "
        "pip install 'nbsmodels[sklearn]'."
    ) from error

__all__ = ["NBSClassifier", "NBSRegressor"]


class _NBSEstimator(BaseEstimator):
    """The parameters and the fit that the regressor and the classifier share."""

    def __init__(
        self,
        x_groups: Any = None,
        y_groups: Any = None,
        *,
        selector: Any = "calibrated",
        alpha: float = 0.05,
        against: str = "zero",
        background: str | bool = "auto",
        threshold: float | None = None,
        error_control: str = "bh",
        screen: str = "lasso",
        max_groups: int | None = None,
        estimator: str = "nbslasso",
        joint: bool = False,
        lam: str | float = "cv",
        l1_ratio: str | float = 1.0,
        cv: Any = 5,
        inference: str = "auto",
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        moderate: bool = False,
        missing: Missing = "raise",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        # scikit-learn wants each parameter kept under its own name, untouched.
        self.__dict__.update({name: value for name, value in locals().items() if name != "self"})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags

    def _array_checks(self) -> dict[str, Any]:
        finite = True if self.missing == "raise" else "allow-nan"
        return {"dtype": np.float64, "ensure_all_finite": finite}

    def _fit(
        self, X: Any, y: Any, values: tuple[Floats, Floats], weights: Any, cluster: Any, family: str
    ) -> tuple[Floats, Floats]:
        """Fit the validated `values` of X and y; return the coefficients (Q, P) and intercepts."""
        weights = np.full(len(values[0]), weights) if is_number(weights) else _by_position(weights)
        is_labelled = all(isinstance(data, pd.DataFrame | pd.Series) for data in (X, y))
        if is_labelled and not X.index.equals(y.index):
            warn(
                "X and y have different indexes, and their rows are paired by position, as "
                "everywhere in scikit-learn. To pair them by label, pass y.loc[X.index]."
            )
        covariates, responses = _named(values[0], X, "x"), _named(values[1], y, "y")
        options = self.get_params(deep=False)
        building = {name: options.pop(name) for name in ("y_groups", "x_groups", "missing")}
        model = NBS(responses, covariates, weights=weights, family=family, **building)
        if loose := [name for name in responses.columns if name not in model.design.y.labels]:
            raise OptionError(
                f"y_groups puts {name_some(loose)} in no group; every target needs one."
            )
        check_n_jobs(self.n_jobs)
        if not isinstance(self.random_state, Integral):
            options["random_state"] = int(check_random_state(self.random_state).randint(2**31 - 1))
        options |= {"n_jobs": effective_n_jobs(self.n_jobs), "cluster": _by_position(cluster)}
        results = model.fit(**options, progress=False)

        params = results.params.to_numpy()
        place = {label: i for i, label in enumerate(covariates.columns)}
        coef = np.zeros((responses.shape[1], covariates.shape[1]))
        coef[:, [place[label] for label in model.design.x.labels]] = params[1:].T
        self.selected_, self.results_ = results.selected, results
        return coef, params[0].copy()

    def _predicted(self, X: Any, which: Which) -> Floats:
        check_is_fitted(self)
        values = validate_data(self, X, reset=False, **self._array_checks())
        return self.results_.predict(values, which=which).to_numpy(copy=True)


@explains_memory
@borrowing
class NBSRegressor(MultiOutputMixin, RegressorMixin, _NBSEstimator):
    """Block selection and estimation as a scikit-learn regressor.

    Parameters
    ----------
    x_groups, y_groups : sequence, dict or Series, optional
        A group label for each column, or a dict of group to columns. By default the first level
        of MultiIndex columns, or else each column on its own.
    cv : int, fold labels, scikit-learn splitter or (train, test) pairs
        The folds that tune the penalty.
    inference : {"auto", "blocks", "support", "debiased", "split", "conditional", "none"}
        Standard errors are computed only if `results_` is asked for them.
    missing : {"raise", "drop", "mean", "available"}
        As in `NBS`. Unless it is "raise", `X` and `y` may hold NaN.
    random_state : int, RandomState or None
    n_jobs : int, optional
        As in scikit-learn: one thread, unless joblib is configured otherwise.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        In the data's own units; 0 for a column in no group. It includes the background.
    intercept_ : float or ndarray of shape (n_targets,)
    selected_ : pandas.DataFrame
        Whether each block is selected: covariate groups by response groups.
    results_ : Results
        The whole fit, with its summary and plots.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Defined only if all of X's columns have text names.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None, cluster: Any = None) -> Self:
        """Select blocks and estimate their coefficients.

        Parameters
        ----------
        X : array or data frame of shape (n_samples, n_features)
        y : array or data frame of shape (n_samples,) or (n_samples, n_targets)
            Rows are paired with those of `X` by position, as are the next two.
        sample_weight : array of shape (n_samples,), optional
            The `weights` of `NBS`. They are precisions or sampling weights, not counts of repeats.
        cluster : array of shape (n_samples,) or (n_samples, 2), optional
            As in `NBS.select`.

        Returns
        -------
        NBSRegressor
        """
        checks = self._array_checks() | {"ensure_min_samples": 2}
        each = checks, checks | {"ensure_2d": False}
        values = validate_data(self, X, y, validate_separately=each)
        check_consistent_length(*values)
        coef, intercept = self._fit(X, y, values, sample_weight, cluster, "gaussian")
        is_single = values[1].ndim == 1
        self.coef_ = coef[0] if is_single else coef
        self.intercept_ = float(intercept[0]) if is_single else intercept
        return self

    def predict(self, X: Any) -> Floats:
        """Predict the targets.

        Parameters
        ----------
        X : array or data frame of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
        """
        predicted = self._predicted(X, "mean")
        return predicted[:, 0] if self.coef_.ndim == 1 else predicted


@explains_memory
class NBSClassifier(ClassifierMixin, _NBSEstimator):
    """Block selection and logistic regression for two classes, as a scikit-learn classifier.

    It takes the parameters of `NBSRegressor`, and fits ``family="binomial"``.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The second is the event.
    coef_ : ndarray of shape (1, n_features)
    intercept_ : ndarray of shape (1,)
        On the scale of the log odds.
    selected_ : pandas.DataFrame
    results_ : Results
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        These four are as in `NBSRegressor`.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, cluster: Any = None) -> Self:
        """Select blocks and estimate their coefficients; `y` (n_samples,) holds two classes."""
        x_values, labels = validate_data(self, X, y, ensure_min_samples=2, **self._array_checks())
        check_classification_targets(labels)
        self.classes_, events = np.unique(labels, return_inverse=True)
        if len(self.classes_) != 2:
            raise DataError(
                f"Only binary classification is supported. y has {len(self.classes_)} "
                f"class{'es' * (len(self.classes_) > 1)}; for more than two, wrap the estimator "
                "in OneVsRestClassifier."
            )
        weights = np.ones(len(events)) if sample_weight is None else np.asarray(sample_weight)
        if weights.shape == events.shape and len(np.unique(events[weights != 0])) == 1:
            raise DataError("sample_weight is 0 for a whole class; both classes need weight.")
        values = x_values, 1.0 * events
        self.coef_, self.intercept_ = self._fit(X, y, values, sample_weight, cluster, "binomial")
        return self

    def decision_function(self, X: Any) -> Floats:
        """Return the log odds (n_samples,) of the second class."""
        return self._predicted(X, "linear")[:, 0]

    def predict_proba(self, X: Any) -> Floats:
        """Return each class's probability (n_samples, 2)."""
        chance = self._predicted(X, "mean")
        return np.hstack([1 - chance, chance])

    def predict(self, X: Any) -> Any:
        """Return the likelier class (n_samples,)."""
        is_event = self.decision_function(X) > 0
        return self.classes_[is_event.astype(np.intp)]


def _by_position(values: Any) -> Any:
    """Strip the row labels, which scikit-learn does not go by."""
    if isinstance(values, list | tuple) and len(values) == 2 and all(map(np.ndim, values)):
        return [np.asarray(column) for column in values]
    return None if values is None else np.asarray(values)


def _named(values: Floats, source: Any, letter: str) -> pd.DataFrame:
    """Give validated values the column names of their source."""
    table = np.asarray(values, dtype=float).reshape(len(values), -1)
    names = getattr(source, "columns", None)
    if names is None and getattr(source, "name", None) not in (None, ""):
        names = [source.name]
    if names is None:
        names = [f"{letter}{i}" for i in range(table.shape[1])]
    return pd.DataFrame(table, columns=names, copy=False)
