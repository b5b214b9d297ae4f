"""Small studies

Tests on a handful of samples, beside the tools that are made for them. All data is simulated.
[The first page](index.md#how-to-read-a-table) explains the terms and the brackets. Small factorial
designs are among [the ordinary studies](error-rates.md#ordinary-studies).
"""

import numpy as np
import pandas as pd
import peers
from common import covered, false_share, means
from scipy import stats

import nbsmodels as nbs


def gene_study(rng, arm_size, family, typical, count=500):
    """A tenth of the genes change. Their variances, means and the samples' depths all differ."""
    arm = np.arange(2 * arm_size) % 2
    changed, depth = np.arange(count) < count // 10, rng.normal(0, 0.3, len(arm))
    change = np.outer(arm, changed * rng.choice([-1, 1], count) * rng.uniform(0.5, 1.5, count))
    change *= np.sqrt(5 / arm_size)
    if family == "gaussian":
        y = change + rng.normal(0, 0.3, change.shape) * np.sqrt(4 / rng.chisquare(4, count))
    else:
        mean = rng.lognormal(np.log(typical), 1.5, count)
        shape = rng.chisquare(20, count) / 20 / (0.2 + mean**-0.5 / 2) ** 2
        rate = mean * np.exp(change + depth[:, None])
        y = rng.poisson(rate * rng.gamma(shape, 1 / shape, rate.shape))
    varies = np.ptp(y, axis=0) > 0
    return {
        "y": np.where(varies, y, np.nan),
        "arm": arm,
        "depth": depth,
        "changed": changed[varies],
    }


def gene_table(study, family, **options):
    frame = pd.DataFrame(study["y"]).dropna(axis=1).add_prefix("Y.").assign(arm=study["arm"])
    offset = None if family == "gaussian" else study["depth"]
    res = nbs.fit("Y ~ arm", frame, family=family, offset=offset, selector="none", **options)
    return res.summary_frame(adjust="bh")


def gene_peer(run, studies, family, cached=False):
    arrays = {key: np.concatenate([s[key] for s in studies]) for key in ("y", "arm", "depth")}
    number = np.arange(len(studies)).repeat(len(studies[0]["arm"]))
    package = "limma" if family == "gaussian" else "edgeR"
    return peers.r(run, "genes", package, cached=cached, study=number, **arrays)


def _gene_calls(adjusted, changed):
    called = np.asarray(adjusted) <= 0.05
    return {"false share": false_share(called, changed), "recall": called[changed].mean()}


def _gene_run(rng, size, family, typical):
    study = gene_study(rng, size, family, typical)
    ways = {"estimator": "ols"}, {"moderate": True}
    return study, *(gene_table(study, family, **way).p_adjusted for way in ways)


def genes(run):
    """Genes, beside limma and edgeR

    Of 500 genes, a tenth differ between two arms. A gene is called at an adjusted p-value of 0.05.
    Our fits have `selector="none"`, and `moderate=True` except in the columns marked "plain". The
    peer is limma's `eBayes` for Gaussian responses, and edgeR's quasi-likelihood test for counts.
    """
    for kind, family, typical in (
        ("Gaussian", "gaussian", None),
        ("counts near 100", "negative_binomial", 100),
        ("counts near 8", "negative_binomial", 8),
    ):
        for size in (3, 10):
            runs = run.repeat(30, _gene_run, size, family, typical)
            theirs, found = gene_peer(run, [each[0] for each in runs], family, cached=True), []
            for (study, plain, ours), pvalues in zip(runs, theirs["p"].T, strict=True):
                peer = stats.false_discovery_control(pvalues[pvalues >= 0])
                found.append(
                    {
                        measure + whose: value
                        for whose, adjusted in (("", ours), (", peer", peer), (", plain", plain))
                        for measure, value in _gene_calls(adjusted, study["changed"]).items()
                    }
                )
            yield {"responses": kind, "samples": f"{size} v {size}"} | means(found)


def _clusters_run(rng, count, is_unequal, family):
    site = np.repeat(np.arange(count), rng.choice([3, 5, 10, 20, 60], count) if is_unequal else 15)
    x = rng.standard_normal(len(site))
    eta = 0.4 * rng.standard_normal(count)[site] + 0.2 * rng.standard_normal(count)[site] * x
    y = eta + rng.standard_normal(len(x)) if family == "gaussian" else rng.poisson(3 * np.exp(eta))
    model = nbs.NBS.from_formula("y ~ arm + x", {"y": y, "arm": site % 2, "x": x}, family=family)
    ours, plain = (
        model.fit("ols", selector="none", joint=True, cluster=site, **way).summary_frame()
        for way in ({}, {"use_t": False})
    )
    return {
        "the arm": covered(ours[ours.covariate == "arm"], 0),
        "the covariate": covered(ours[ours.covariate == "x"], 0),
        "the arm, plain errors": covered(plain[plain.covariate == "arm"], 0),
    }


def few_clusters(run):
    """Few clusters

    The coverage of 95% intervals under `cluster=`, for an arm of whole clusters and for a covariate
    whose slope varies between them. Unequal clusters have 3 to 60 rows. The last column has
    `use_t=False`, which gives the usual clustered errors with the normal law.
    """
    for family, count, is_unequal in (
        ("gaussian", 6, False),
        ("gaussian", 6, True),
        ("gaussian", 15, True),
        ("poisson", 10, True),
    ):
        design = {"family": family, "clusters": f"{count} {'unequal' if is_unequal else 'equal'}"}
        yield design | run.cells(300, _clusters_run, count, is_unequal, family)


def _arms_run(rng, sizes, sd):
    arm, found = np.repeat([1, 0], sizes), {}
    for name, effect in (("level", 0), ("power", 2.8 * np.sqrt(sd**2 / sizes[0] + 1 / sizes[1]))):
        y = rng.standard_normal(len(arm)) * np.where(arm, sd, 1) + effect * arm
        found[name] = nbs.select("y ~ arm", {"y": y, "arm": arm}, cov_type="HC3").mask.item()
        welch = stats.ttest_ind(y[arm == 1], y[arm == 0], equal_var=False)
        found[f"Welch's {name}"] = welch.pvalue <= 0.05
    return found


def unequal_variances(run):
    """Unequal variances, beside Welch's test

    The block test under `cov_type="HC3"`. The second arm's standard deviation is 1. A small and
    quiet arm is the hard case for the power.
    """
    for sizes in ((8, 40), (20, 200)):
        for sd in (1 / 3, 3):
            design = {"arms": "{} v {}".format(*sizes), "sd of the first": f"{sd:.2g}"}
            yield design | run.cells(400, _arms_run, sizes, sd)


def _wald_run(rng, n, size):
    cluster = np.arange(n) // size
    x, noise = (rng.normal(size=(n, p)) + rng.normal(size=(n, p))[cluster] for p in (6, 4))
    noise = (noise[:, :3] + noise[:, 3:]) * np.sqrt(0.5 + x[:, [0]] ** 2 / 4)
    model = nbs.NBS(x[:, 3:] + noise, x, [0, 0, 0], [0, 0, 0, 1, 1, 1])
    kinds = {name: {"cov_type": name} for name in ("HC1", "HC3")}
    found = {}
    for name, kind in ({"`cluster=`": {"cluster": cluster}} if size > 1 else kinds).items():
        res = model.fit("ols", joint=True, selector="none", **kind)
        found[name] = {"level": res.wald_test(block=(0, 0)).pvalue < 0.05}
    return found


def robust_wald(run):
    """Robust Wald tests

    `wald_test` of a null block of three covariates and three responses, whose noise is correlated
    and of unequal variance. A level far below 0.05 is safe, but costs power.
    """
    for name, n, size in (("60", 60, 1), ("250", 250, 1), ("250 in 25 clusters", 250, 10)):
        for row in run.rows("errors", 200, _wald_run, n, size):
            yield {"rows": name} | row


TABLES = genes, few_clusters, unequal_variances, robust_wald
