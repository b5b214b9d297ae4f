"""Counts and classes: shares, tests of covariates, allowing for selection, and power. Simulated."""

import common
import numpy as np
import pandas as pd
from link_scale import FAMILIES, draw, theirs

import nbsmodels as nbs

SETTINGS = ("plain", "clusters, weights and gaps")
FORMULA, ROWS, SITE_SD = "Y + level ~ x_*", 300, 0.4


def study(rng, family, setting, coef):
    """Six groups of three covariates act on three responses of `family`, beside a Gaussian one."""
    x, site = rng.standard_normal((ROWS, 18)), np.arange(ROWS) // 5
    options, eta = {"family": {"Y": family}, "n_jobs": 1}, x @ coef
    if is_hard := setting != "plain":
        # A site's effect on counts leaves their coefficients as they are. On classes it would not.
        x = (x + rng.standard_normal((ROWS, 18))[site]) / 2**0.5
        eta = x @ coef + (family != "binomial") * SITE_SD * rng.standard_normal(ROWS)[site]
        options |= {"cluster": site, "weights": rng.uniform(0.5, 2, ROWS), "missing": "available"}
    y = draw(rng, family, np.repeat(eta[:, None], 3, axis=1)).astype(float)
    y[rng.random(y.shape) < 0.15 * is_hard] = np.nan
    frame = pd.DataFrame(x, columns=[f"x_{i // 3}.{i % 3}" for i in range(18)])
    frame[["Y.0", "Y.1", "Y.2"]] = y
    return frame.assign(level=eta + rng.standard_normal(ROWS)), options


def true_share(family, setting, coef):
    """The first group's variance over that of all groups and of an average row's score."""
    rng, law = np.random.default_rng(0), theirs(family)
    eta = np.linalg.norm(coef) * rng.standard_normal(400_000)
    spread = SITE_SD * (setting != "plain" and family != "binomial")
    y = draw(rng, family, eta + spread * rng.standard_normal(len(eta)))
    mu = law.fitted(eta + spread**2 / 2)
    if family == "negative_binomial":
        law = type(law)(alpha=(1 + law.alpha) * np.exp(spread**2) - 1)
    weights = law.weights(mu)
    residual = np.var((y - mu) * law.link.deriv(mu) * weights) / weights.mean() ** 2
    return coef[:3] @ coef[:3] / (coef @ coef + residual)


def covered(fit, term, truth):
    rows = fit.summary_frame().query("covariate == @term and response_group == 'Y'")
    return ((rows.ci_low <= truth) & (truth <= rows.ci_high)).mean()


def one_run(seed, family, setting, coef, share):
    frame, options = study(np.random.default_rng(seed), family, setting, coef)
    fit, given, split = (
        nbs.fit(FORMULA, frame, inference=mode, **options)
        for mode in ("auto", "conditional", "split")
    )
    row = fit.anova().query("covariate_group == 'x_0' and response_group == 'Y'")
    tests = fit.covariate_tests().query("covariate == 'x_0.2' and response_group == 'Y'")
    return (
        ((row.share_low <= share) & (share <= row.share_high)).mean(),
        (tests.p_value <= 0.05).mean(),
        covered(fit, "x_0.0", coef[0]),
        covered(fit, "x_1.0", coef[3]),
        covered(given, "x_1.0", coef[3]),
        covered(split, "x_0.0", coef[0]),
    )


def coverage(args):
    """x_0 is a clear block with one null covariate, and x_1 is selected in some runs only."""
    names = "share", "null covariate", "clear", "weak", "weak, conditional", "clear, split"
    common.header("family", "rows", *names)
    for family in FAMILIES:
        coef = np.r_[0.4, 0.3, 0, 0.11, np.zeros(14)] * (2 if family == "binomial" else 1)
        for setting in SETTINGS:
            share = true_share(family, setting, coef)
            found = common.replicate(one_run, 200, args, family, setting, coef, share)
            common.row(family, setting, *(f"{v:.3f}" for v in np.nanmean(found, axis=0)))


def _selects(seed, family, setting, size):
    rng = np.random.default_rng(seed)
    direction = rng.standard_normal(3)
    coef = np.r_[size * direction / np.linalg.norm(direction), np.zeros(15)]
    frame, options = study(rng, family, setting, coef)
    return nbs.select(FORMULA, frame, **options).selected.loc["x_0", "Y"]


def power(args):
    """The forecast from a pilot without any effect, beside freshly drawn studies."""
    common.header("family", "rows", "share", "fresh studies", "power()")
    for family in FAMILIES:
        size = 0.32 if family == "binomial" else 0.2
        for setting in SETTINGS:
            share = true_share(family, setting, np.r_[size, np.zeros(17)])
            fresh = common.replicate(_selects, 200, args, family, setting, size).mean()
            pilot, options = study(np.random.default_rng(args.seed), family, setting, np.zeros(18))
            model = nbs.NBS.from_formula(FORMULA, pilot, missing=options.pop("missing", "drop"))
            forecast = model.power("x_0", share, n_simulations=round(200 * args.scale), **options)
            common.row(
                family, setting, f"{share:.3f}", f"{fresh:.2f}", f"{forecast.power.item():.2f}"
            )


if __name__ == "__main__":
    common.main(__doc__, {"coverage": coverage, "power": power})
