"""The standard errors of predictions from a fit's least-squares inference."""

import numpy as np

from nbsmodels._types import Floats
from nbsmodels.design import Design
from nbsmodels.errors import warn
from nbsmodels.inference.plan import Inference
from nbsmodels.inference.sandwich import Contrast, covariance, reference_df


def prediction_errors(
    inference: Inference, design: Design, x: Floats, z: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Predict the rows `x` and `z`, which are standardised as `design` is.

    Returns
    -------
    mean, se_mean, se_obs : ndarray of shape (m, Q)
        In the data's own units.
    df : ndarray of shape (Q,)
    """
    shape = len(x), len(design.y.labels)
    mean, var_mean = np.full(shape, np.nan), np.full(shape, np.nan)
    noise, df = np.full(shape[1], np.nan), np.ones(shape[1])
    centres = np.r_[0.0, design.z.mean, design.x.mean]
    scales = np.r_[1.0, design.z.scale, design.x.scale]
    outside = np.zeros(len(x), dtype=bool)
    for target in inference.targets:
        fit = inference.fit(target)
        # Under "split" the inference rows have a scaling of their own.
        (centre, scale), terms = fit.units, fit.terms
        rows = np.column_stack([np.ones(len(x)), z, x[:, target.cell.columns]])
        rows = (rows * scales[terms] + (centres[terms] - centre)) / scale
        undetermined = ~fit.estimable(rows) & ~np.isnan(rows).any(axis=1)
        rows[undetermined], outside = np.nan, outside | undetermined
        mean[:, fit.responses] = fit.values(rows)
        for r, response in enumerate(fit.responses):
            cov = covariance([Contrast(fit, r, np.eye(len(terms)))], inference.options)
            var_mean[:, response] = np.einsum("ij,ij->i", rows @ cov, rows)
        noise[fit.responses] = fit.resid.var(axis=0) * len(fit.resid) / fit.noise_df
        df[fit.responses] = reference_df(fit, inference.options)
    if outside.any():
        warn(
            f"{outside.sum()} rows break a linear relation that held among the training columns, "
            "so their intervals are NaN."
        )
    noise *= inference.design.y.scale**2
    var_mean[var_mean < 0] = np.nan
    return mean, np.sqrt(var_mean), np.sqrt(var_mean + noise), df
