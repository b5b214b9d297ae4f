"""Coefficients in small and confounded studies, beside limma, edgeR and Welch's test. Simulated."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import common
import numpy as np
import pandas as pd
from scipy import stats

import nbsmodels as nbs

PEERS = {"gaussian": "limma", "negative_binomial": "edgeR"}


def gene_study(seed, arm_size, family, count=500, typical=100):
    """A tenth of the genes change. Their variances, means and the samples' depths all differ."""
    rng, arm = np.random.default_rng(seed), np.arange(2 * arm_size) % 2
    changed, depth = np.arange(count) < count // 10, rng.normal(0, 0.3, len(arm))
    change = np.outer(arm, changed * rng.choice([-1, 1], count) * rng.uniform(0.5, 1.5, count))
    change *= np.sqrt(5 / arm_size)
    if family == "gaussian":
        y = change + rng.normal(0, 0.3, change.shape) * np.sqrt(4 / rng.chisquare(4, count))
        depth *= 0
    else:
        mean = rng.lognormal(np.log(typical), 1.5, count)
        shape = rng.chisquare(20, count) / 20 / (0.2 + mean**-0.5 / 2) ** 2
        rate = mean * np.exp(change + depth[:, None])
        y = rng.poisson(rate * rng.gamma(shape, 1 / shape, rate.shape))
        changed, y = changed[np.ptp(y, axis=0) > 0], y[:, np.ptp(y, axis=0) > 0]
    return np.column_stack([arm, depth, y]), changed


def gene_table(table, family, **options):
    frame = pd.DataFrame(table[:, 2:]).add_prefix("Y.").assign(arm=table[:, 0])
    offset = None if family == "gaussian" else table[:, 1]
    res = nbs.fit("Y ~ arm", frame, family=family, offset=offset, n_jobs=1, **options)
    return res.summary_frame(adjust="bh")


def peer(tables, family):
    """Return limma's or edgeR's p-values for each study, and the last one's seconds."""
    with tempfile.TemporaryDirectory() as folder:
        for i, table in enumerate(tables):
            np.savetxt(Path(folder, f"{i}.txt"), table)
        script = Path(__file__).with_suffix(".R")
        command = ["Rscript", script, folder, PEERS[family], str(len(tables))]
        printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        pvalues = [np.loadtxt(Path(folder, f"{i}.p")) for i in range(len(tables))]
    return pvalues, [float(word) for word in printed.split()]


def _calls(adjusted, changed):
    called = np.asarray(adjusted) <= 0.05
    return (called & ~changed).sum() / max(called.sum(), 1), (called & changed).sum()


def genes(args):
    names = "plain", "moderate=True", "limma or edgeR", "true calls over the peer's"
    common.header("responses", "samples", *names)
    kinds = {"Gaussian": ("gaussian", 0), "counts": ("negative_binomial", 100)}
    for kind, (family, typical) in (kinds | {"low counts": ("negative_binomial", 8)}).items():
        for size in (3, 5, 10):
            seeds = 100_000 * args.seed + np.arange(max(round(40 * args.scale), 2))
            studies = [gene_study(seed, size, family, typical=typical) for seed in seeds]
            theirs, found = peer([table for table, _ in studies], family)[0], []
            for (table, changed), pvalues in zip(studies, theirs, strict=True):
                plain = gene_table(table, family, selector="none", estimator="ols")
                shared = gene_table(table, family, selector="none", moderate=True)
                if family == "gaussian":
                    np.testing.assert_allclose(shared.p_value, pvalues, rtol=1e-6)
                adjusted = plain.p_adjusted, shared.p_adjusted
                adjusted += (stats.false_discovery_control(pvalues),)
                found.append([_calls(values, changed) for values in adjusted])
            means = np.mean(found, axis=0)
            cells = (f"{false:.3f} / {true:.1f}" for false, true in means)
            common.row(kind, f"{size} v {size}", *cells, f"{means[1, 1] / means[2, 1]:.2f}")


def speed(args):
    common.header("15,000 genes on 8 samples", "seconds")
    table = gene_study(args.seed, 4, "negative_binomial", 15_000)[0]
    (ours,) = common.seconds(
        lambda: gene_table(table, "negative_binomial", selector="none", moderate=True), repeats=3
    )
    whole, fitting = peer([table] * 2, "negative_binomial")[1]
    common.row("moderate=True, with its table", f"{ours:.2f}")
    common.row("edgeR: estimateDisp, glmQLFit and glmQLFTest", f"{whole:.2f}")
    common.row("the last two alone", f"{fitting:.2f}")


def _covers(res, covariates, truth):
    rows = res.summary_frame().set_index("covariate").reindex(covariates)
    if rows.std_err.isna().any():
        return np.nan
    return np.mean((rows.ci_low <= truth) & (truth <= rows.ci_high))


def cluster_coverage(seed, count, is_unequal, family):
    """An arm of whole clusters, and a covariate whose slope varies between them."""
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(count), rng.choice([3, 5, 10, 20, 60], count) if is_unequal else 15)
    x = rng.standard_normal(len(site))
    eta = 0.4 * rng.standard_normal(count)[site] + 0.2 * rng.standard_normal(count)[site] * x
    y = eta + rng.standard_normal(len(x)) if family == "gaussian" else rng.poisson(3 * np.exp(eta))
    model = nbs.NBS.from_formula("y ~ arm + x", {"y": y, "arm": site % 2, "x": x}, family=family)
    plain = {"selector": "none", "estimator": "ols", "joint": True, "cluster": site, "n_jobs": 1}
    ours, before = model.fit(**plain), model.fit(**plain, use_t=False)
    return _covers(ours, ["arm"], 0), _covers(ours, ["x"], 0), _covers(before, ["arm"], 0)


def clusters(args):
    common.header("responses", "clusters", "arm", "covariate", "arm, with use_t=False")
    for family in ("gaussian", "poisson"):
        for count in (6, 10, 15):
            for is_unequal in (False, True):
                found = common.replicate(cluster_coverage, 1000, args, count, is_unequal, family)
                sizes = f"{count} {'unequal' if is_unequal else 'equal'}"
                common.row(family, sizes, *(f"{value:.3f}" for value in np.nanmean(found, axis=0)))


# Rows, covariates, group size, the groups that resemble the first, their correlation, and how many
# of those have a weak effect.
CONFOUNDED = (
    (200, 5, 1, 4, 0.8, 1),
    (60, 10, 1, 9, 0.5, 3),
    (200, 30, 1, 29, 0.7, 3),
    (150, 300, 1, 4, 0.7, 2),
    (150, 60, 5, 3, 0.6, 2),
    (100, 400, 5, 3, 0.6, 3),
    (120, 200, 5, 39, 0.4, 10),
)


def confounded_coverage(seed, n, p, size, count, correlation, weak, family):
    """The first group is clear. Each weak one has about the effect that a test just misses."""
    rng, close = np.random.default_rng(seed), (count + 1) * size
    x, alike = rng.standard_normal((n, p)), np.tile(rng.standard_normal((n, size)), count + 1)
    x[:, :close] = np.sqrt(1 - correlation) * x[:, :close] + np.sqrt(correlation) * alike
    error = 1 / np.sqrt(n * (1 - correlation))
    coef = np.r_[[5.0] * size, [1.7] * (weak * size), [0.0] * (p - (weak + 1) * size)]
    coef *= error / size**0.25
    signal, covariance = x @ coef, np.eye(p)
    covariance[:close, :close] = np.tile(np.eye(size), (count + 1,) * 2) * correlation
    np.fill_diagonal(covariance, 1)
    share = coef[:size] @ (covariance @ coef)[:size] / (coef @ covariance @ coef + 1)
    if family == "gaussian":
        y = signal + rng.standard_normal(n)
    else:
        y, coef = rng.poisson(9 * np.exp(signal / 3)), coef / 3
    res = nbs.NBS(y, x, None, np.arange(p) // size, family=family).fit(n_jobs=1)
    if not res.selected.iloc[0, 0]:
        return [np.nan] * 3
    own, row = [f"x{i}" for i in range(size)], res.anova().query("covariate_group == 0").iloc[0]
    plain = res.model.fit(selector=res.selection, background=False, n_jobs=1)
    covered = row.share_low <= share <= row.share_high if family == "gaussian" else np.nan
    return _covers(res, own, coef[:size]), covered, _covers(plain, own, coef[:size])


def confounded(args):
    design = "n, P, group size, similar groups, correlation, weak groups"
    common.header(design, "coefficients", "share", "background=False", "Poisson coefficients")
    for settings in CONFOUNDED:
        found = common.replicate(confounded_coverage, 300, args, *settings, "gaussian")
        counts = common.replicate(confounded_coverage, 100, args, *settings, "poisson")
        cells = map(common.mean_and_error, [*found.T, counts[:, 0]])
        common.row(", ".join(map(str, settings)), *cells)


def paper_widths(seed):
    sim = nbs.datasets.make_blocks(zeros=0.3 * (1 + seed % 3), random_state=seed)
    model = nbs.NBS(sim.Y, sim.X, sim.y_groups, sim.x_groups)
    selection = model.select(n_jobs=1)
    ways = {}, {"background": False}, {"background": False, "use_t": False}
    tables = (model.fit(selector=selection, n_jobs=1, **way).summary_frame() for way in ways)
    return [(table.ci_high - table.ci_low).mean() for table in tables]


def widths(args):
    ours, *others = common.replicate(paper_widths, 12, args).T
    common.header("the paper's design: mean width over that with", "ratio")
    for name, other in zip(("background=False", "also use_t=False"), others, strict=True):
        common.row(name, common.ratio_and_error(ours, other))


def arms(seed, sizes, sd, is_null):
    rng, arm = np.random.default_rng(seed), np.repeat([1, 0], sizes)
    effect = 2.8 * np.sqrt(sd**2 / sizes[0] + 1 / sizes[1]) * (not is_null)
    y = rng.standard_normal(len(arm)) * np.where(arm, sd, 1) + effect * arm
    ours = nbs.select("y ~ arm", {"y": y, "arm": arm}, cov_type="HC3", n_jobs=1).mask.item()
    return ours, stats.ttest_ind(y[arm == 1], y[arm == 0], equal_var=False).pvalue <= 0.05


def unequal(args):
    common.header("arms", "sd of the first", "level", "power", "Welch's power")
    for sizes in ((8, 40), (20, 20), (20, 60), (20, 200), (60, 240)):
        for sd in (1 / 3, 1, 3):
            null, found = (common.replicate(arms, 1000, args, sizes, sd, n) for n in (True, False))
            rates = null[:, 0].mean(), *found.mean(axis=0)
            common.row("{} v {}".format(*sizes), f"{sd:.2g}", *(f"{rate:.3f}" for rate in rates))


def false_coefficients(seed, n, p, size, q, sets):
    """Three blocks have one or two effects each."""
    rng = np.random.default_rng(seed)
    x, coef = rng.standard_normal((n, p)), np.zeros((p, q * sets))
    for k, j in zip(rng.choice(p // size, 3, replace=False), rng.choice(sets, 3), strict=True):
        coef[k * size + rng.choice(size, 2), j * q + rng.choice(q, 2)] = 5 / np.sqrt(n)
    y = x @ coef + rng.standard_normal((n, q * sets))
    res = nbs.NBS(y, x, np.arange(q * sets) // q, np.arange(p) // size).fit(n_jobs=1)
    return _calls(res.adjusted_pvalues().to_numpy()[1:], coef != 0)


def adjusted(args):
    common.header("n, P, group size, responses, response groups", "false share", "true calls")
    for settings in (
        (100, 40, 1, 1, 3),
        (100, 100, 5, 3, 2),
        (60, 200, 4, 2, 4),
        (300, 60, 3, 5, 4),
    ):
        false, true = common.replicate(false_coefficients, 300, args, *settings).T
        common.row(
            ", ".join(map(str, settings)), common.mean_and_error(false), f"{true.mean():.1f}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", nbs.NBSWarning)
    parts = genes, speed, clusters, confounded, widths, unequal, adjusted
    common.main(__doc__, {part.__name__: part for part in parts})
