"""The standard errors of predictions: those of least squares, or ones measured on folds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.design import Design
from nbsmodels.errors import name_some, warn
from nbsmodels.estimation import Coefficients
from nbsmodels.inference.linear import LinearFit
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.inference.plan import Inference
from nbsmodels.inference.sandwich import Contrast, covariance, reference_df, standard_errors
from nbsmodels.validation.held_out import calibrated_variances

_APART = "blocks fitted apart have no joint interval; use joint=True"
_FEW_ROWS = "the rows are too few to measure the error on folds"
_NO_REFIT = (
    "with a background, or more covariates than a refit can take, they need Gaussian responses "
    "without random terms or own lags. Use background=False and selector='stepwise', or measure "
    "the error with cross_validate"
)


def prediction_errors(
    inference: Inference,
    design: Design,
    coefficients: Coefficients,
    held_out: Callable[[], Floats],
    x: Floats,
    z: Floats,
    weights: Floats,
    lags: Floats | None,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Predict the rows `x` and `z`, which are standardised as `design` is and have `weights`.

    Returns the means and the errors of a mean and of a value (m, Q), less any offset and on the
    link's scale; then `df` and `law` (Q,) as in `Entries`, under CR2 for the least favoured row.
    `held_out` gives the fit's `held_out_errors`; it is called only if they are needed.
    """
    y, shape = design.y, (len(x), len(design.y.labels))
    mean, var_mean = np.full(shape, np.nan), np.full(shape, np.nan)
    noise, (df, law), options = np.full(shape[1], np.nan), np.ones((2, shape[1])), inference.options
    outside, predicted = np.zeros(len(x), dtype=bool), coefficients.predict(x, z)
    lacking: dict[str, list[int]] = {_APART: [], _FEW_ROWS: [], _NO_REFIT: []}
    for target in map(inference.as_predicted, inference.targets):
        cell, responses = target.cell, target.cell.responses
        if target.block >= 0:
            lacking[_APART] += responses.tolist()
        elif target.method != "debiased" and not target.background:
            fit = inference.fit(target)
            rows = np.column_stack([np.ones(len(x)), z, x[:, cell.columns]])
            if lags is not None:
                rows[:, 1 + z.shape[1] - design.n_lags : 1 + z.shape[1]] = lags[:, responses[0]]
            # Under "split", or with gaps, the fit's rows have a scaling of their own.
            (centre, scale), whole = fit.units, replace(fit, design=design).units
            rows = (rows * whole[1] + (whole[0] - centre)) / scale
            undetermined = ~fit.estimable(rows) & ~np.isnan(rows).any(axis=1)
            rows[undetermined], outside = np.nan, outside | undetermined
            var_mean[:, responses], least = _mean_variances(fit, rows, options)
            mean[:, responses], df[responses] = fit.values(rows), reference_df(fit, options)
            own = fit.design
            noise[responses] = fit.noise * own.y.scale[responses] ** 2 * own.mean_weight
            law[responses] = options.law(least, fit.is_known, bool(design.random))
        elif design.linked[responses[0]] or design.random or lags is not None:
            lacking[_NO_REFIT] += responses.tolist()
        elif np.isnan((errors := held_out())[:, responses[0]]).all():
            lacking[_FEW_ROWS] += responses.tolist()
        else:
            scale = y.scale[responses]
            mean[:, responses] = predicted[:, responses] * scale + y.mean[responses]
            variances = calibrated_variances(design, coefficients, cell, errors, x, z)
            var_mean[:, responses], noise[responses] = (v * scale**2 for v in variances)
            df[responses] = np.count_nonzero(~np.isnan(errors[:, responses[0]]))
            law[responses] = options.law(df[responses])
    if outside.any():
        warn(
            f"{outside.sum()} rows break a linear relation that held among the training columns, "
            "so their intervals are NaN."
        )
    for reason, which in lacking.items():
        if which:
            warn(f"The intervals of {name_some(y.labels[np.unique(which)])} are NaN: {reason}.")
    var_mean[var_mean < 0] = np.nan
    return mean, np.sqrt(var_mean), np.sqrt(var_mean + noise / weights[:, None]), df, law


def _mean_variances(fit: LinearFit, rows: Floats, options: InferenceOptions) -> tuple[Floats, ...]:
    """Return the variances (m, q) of the means at these rows, and their least df (q,)."""
    variances, df = np.empty((len(rows), len(fit.responses))), reference_df(fit, options)
    for r in range(len(fit.responses)):
        cov = covariance([Contrast(fit.alone(r), np.eye(len(fit.terms)))], options)
        variances[:, r] = np.einsum("ij,ij->i", rows @ cov, rows)
    known = np.isfinite(rows).all(axis=1)
    if (options.cov_type == "CR2" or fit.freedom) and known.any():
        each = standard_errors(fit, rows[known], options)[1]
        variances[known] = np.where(np.isnan(each), np.nan, variances[known])
        df = np.fmin(df, np.fmin.reduce(each, axis=0))
    return variances, df
