"""The standard errors of predictions: those of least squares, or ones measured on folds."""

from collections.abc import Callable

import numpy as np

from nbsmodels.core.types import Bools, Floats
from nbsmodels.design import Design
from nbsmodels.errors import name_some, warn
from nbsmodels.estimation import Coefficients
from nbsmodels.inference.linear import LinearFit
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.inference.plan import Inference
from nbsmodels.inference.sandwich import Contrast, covariance, reference_df, standard_errors
from nbsmodels.validation.held_out import calibrated_variances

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

    `held_out` gives the fit's `held_out_errors`; it is called only if they are needed.

    Returns
    -------
    mean, se_mean, se_obs : ndarray of shape (m, Q)
        In the data's own units, less any offset; for counts and classes, on the link's scale.
    df, law : ndarray of shape (Q,)
        As in `Entries`. Under CR2 the law is that of the least favoured row.
    """
    y, shape = design.y, (len(x), len(design.y.labels))
    mean, var_mean = np.full(shape, np.nan), np.full(shape, np.nan)
    noise, (df, law), options = np.full(shape[1], np.nan), np.ones((2, shape[1])), inference.options
    outside, predicted = np.zeros(len(x), dtype=bool), coefficients.predict(x, z)
    apart: list[int] = []
    unmeasured: list[int] = []
    unfitted: list[int] = []
    for target in map(inference.as_predicted, inference.targets):
        cell, responses = target.cell, target.cell.responses
        if target.block >= 0:
            apart += responses.tolist()
        elif target.method != "debiased" and not target.background:
            fit = inference.fit(target)
            rows = np.column_stack([np.ones(len(x)), z, x[:, cell.columns]])
            if lags is not None:
                rows[:, 1 + z.shape[1] - design.n_lags : 1 + z.shape[1]] = lags[:, responses[0]]
            found = _least_squares_errors(fit, design, rows, options)
            mean[:, responses], var_mean[:, responses], noise[responses], least, undetermined = (
                found
            )
            df[responses], outside = reference_df(fit, options), outside | undetermined
            law[responses] = options.law(least, fit.is_known, bool(design.random))
        elif design.linked[responses[0]] or design.random or lags is not None:
            unfitted += responses.tolist()
        elif np.isnan((errors := held_out())[:, responses[0]]).all():
            unmeasured += responses.tolist()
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
    for lacking, reason in (
        (apart, "blocks fitted apart have no joint interval; use joint=True"),
        (unmeasured, "the rows are too few to measure the error on folds"),
        (unfitted, _NO_REFIT),
    ):
        if lacking:
            warn(f"The intervals of {name_some(y.labels[np.unique(lacking)])} are NaN: {reason}.")
    var_mean[var_mean < 0] = np.nan
    return mean, np.sqrt(var_mean), np.sqrt(var_mean + noise / weights[:, None]), df, law


def _least_squares_errors(
    fit: LinearFit, design: Design, rows: Floats, options: InferenceOptions
) -> tuple[Floats, Floats, Floats, Floats, Bools]:
    """Return the means, their variances, the noise, the least df and the undetermined rows."""
    centres = np.r_[0.0, design.z.mean, design.x.mean][fit.terms]
    scales = np.r_[1.0, design.z.scale, design.x.scale][fit.terms]
    # Under "split", or with gaps, the fit's rows have a scaling of their own.
    centre, scale = fit.units
    rows = (rows * scales + (centres - centre)) / scale
    undetermined = ~fit.estimable(rows) & ~np.isnan(rows).any(axis=1)
    rows[undetermined] = np.nan
    var_mean, df = np.empty((len(rows), len(fit.responses))), reference_df(fit, options).copy()
    for r in range(len(fit.responses)):
        cov = covariance([Contrast(fit.alone(r), np.eye(len(fit.terms)))], options)
        var_mean[:, r] = np.einsum("ij,ij->i", rows @ cov, rows)
    if (options.cov_type == "CR2" or fit.freedom) and (
        known := np.isfinite(rows).all(axis=1)
    ).any():
        each = standard_errors(fit, rows[known], options)[1]
        var_mean[known] = np.where(np.isnan(each), np.nan, var_mean[known])
        df = np.fmin(df, np.fmin.reduce(each, axis=0))
    noise = fit.noise * fit.design.y.scale[fit.responses] ** 2 * fit.design.mean_weight
    return fit.values(rows), var_mean, noise, df, undetermined
