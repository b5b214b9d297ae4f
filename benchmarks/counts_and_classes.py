"""Counts and classes

Fits under `family=`. Responses are simulated, except in the last table.
[The first page](index.md#how-to-read-a-table) explains the terms and the brackets. Counts of genes
are among [the small studies](small-studies.md).
"""

import field
import hard_designs as hard
import numpy as np
import pandas as pd
import peers
import statsmodels.api as sm
from common import covered, means
from hard_designs import labels
from scipy.special import expit
from scipy.stats import chi2

import nbsmodels as nbs

ALPHA = 0.3
LAWS = {
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "negative_binomial": sm.families.NegativeBinomial(alpha=ALPHA),
}


def draw(rng, family, eta):
    if family == "binomial":
        return rng.binomial(1, expit(eta))
    spread = rng.gamma(1 / ALPHA, ALPHA, eta.shape) if family == "negative_binomial" else 1
    return rng.poisson(np.exp(eta) * spread)


# A study gives its terms, of which the last is tested; its columns; the tested column; and the
# linear predictor without it.


def interaction(rng, n):
    a, b = rng.integers(0, 2, (2, n))
    return "a + b + a:b", {"a": a, "b": b}, a * b, 1.1 * (a + b) - 1


def square(rng, n):
    a = rng.standard_normal(n)
    return "a + I(a ** 2)", {"a": a}, a**2, 0.9 * a - 0.5


def confounded(rng, n):
    age = rng.standard_normal(n)
    drug = 1 * (rng.random(n) < expit(2 * age - 1.5))
    return "age + drug", {"drug": drug, "age": age}, drug, 1.2 * age - 1.2


def exposure(rng, n):
    arm = np.arange(n) % 2
    columns = {"arm": arm, "size": 1.5 * rng.standard_normal(n) + 0.5 * arm - 1}
    return "offset(size) + arm", columns, arm, 0 * arm


def two_arms(rng, n):
    arm = np.arange(n) % 2
    return "arm", {"arm": arm}, arm, 0 * arm + 0.3


def _test_run(rng, study, family, n, q):
    terms, columns, tested, eta = study(rng, n)
    law, offset = LAWS[family], columns.get("size", np.zeros(n))
    others = [values for name, values in columns.items() if name != "size" and values is not tested]
    null = np.column_stack([np.ones(n), *others])
    # An effect for which the likelihood ratio has a power near 0.7, in alternating directions.
    root = np.sqrt(law.weights(law.fitted(eta + offset)))
    left = sm.OLS(root * tested, root[:, None] * null).fit().ssr
    size = np.sqrt((6.2 if q == 1 else 12.4 * (q / 8) ** 0.4) / q / max(left, 1e-3))
    centred, found = tested - np.average(tested, weights=root**2), {}
    for name, effect in (("level", 0), ("power", size)):
        signs = (-1) ** (np.arange(q) + rng.integers(2))
        y = draw(rng, family, (eta + offset)[:, None] + effect * np.outer(centred, signs))
        frame = pd.DataFrame(y).add_prefix("Y.").assign(**columns)
        pvalues = nbs.select(f"group(Y.*) ~ {terms}", frame, family=family).pvalues
        found[name] = pvalues.loc[terms.split(" + ")[-1]].item() <= 0.05
        smaller, larger = (
            sum(sm.GLM(values, x, law, offset=offset).fit().deviance for values in y.T)
            for x in (null, np.column_stack([null, tested]))
        )
        found[f"{name} of `glm`"] = chi2.sf(smaller - larger, q) <= 0.05
    return found


def block_test(run):
    """The block test, beside the likelihood ratio

    One term is tested: an interaction beside strong main effects, a square, a drug that mostly the
    old take, or an arm with or without very unequal exposures. The peer is the likelihood-ratio
    test of `glm`, computed by statsmodels. It is given the true dispersion, which we must estimate.
    That costs most with few rows, or where a few rows carry the term.
    """
    for study, n, q in (
        (interaction, 100, 8),
        (square, 100, 1),
        (confounded, 100, 1),
        (exposure, 1000, 1),
        (two_arms, 12, 8),
    ):
        for family in LAWS:
            design = {"study": study.__name__.replace("_", " "), "rows": n, "responses": q}
            yield design | {"family": family} | run.cells(150, _test_run, study, family, n, q)


def _depth_run(rng, mean):
    case = np.arange(60) % 2
    depth = np.where(case, 1.5, 1.0) * rng.lognormal(0, 0.6, 60)
    rates = mean * rng.lognormal(-0.25, 0.7, 40) * rng.gamma(2, 0.5, (60, 40)) * depth[:, None]
    same, changed = (
        nbs.NBS(rng.poisson(rates * factor), case, labels([10] * 4))
        for factor in (1, 2 ** np.outer(case, np.arange(40) < 3))
    )
    options = {"family": "negative_binomial", "offset": np.log(depth)}
    return {
        "level": same.select(**options).mask.any(),
        "power": changed.select(**options).mask[0, 0],
        "level without family and offset": same.select().mask.any(),
    }


def depth(run):
    """Unequal sequencing depth

    Sixty samples of 40 taxa in four groups. The cases are sequenced half as deep again, and have
    the same composition. The fit is negative binomial, with the log depth as an offset. For the
    power, three taxa double.
    """
    for mean in (1, 50):
        yield {"mean count": mean} | run.cells(100, _depth_run, mean)


def _planted_run(rng, x, groups, family):
    x = x[rng.permutation(len(x))[:200]]
    x, groups = hard.standardized(x[:, x.std(axis=0) > 0]), groups[x.std(axis=0) > 0]
    true, coef = rng.choice(np.unique(groups), 2, replace=False), np.zeros((x.shape[1], 8))
    for inside in (groups == k for k in true):
        block = rng.standard_normal((inside.sum(), 8)) * (rng.random((inside.sum(), 8)) > 0.6)
        coef[inside] = block / np.sqrt(2 * max((x[:, inside] @ block).var(axis=0).mean(), 1e-12))
    coef *= 1.5 if family == "binomial" else 0.7
    y = draw(rng, family, x @ coef + (family != "binomial") * np.log(5))
    res = nbs.NBS(pd.DataFrame(y), pd.DataFrame(x), [0] * 8, groups, family=family).fit()
    false, recall = hard.false_share_and_recall(hard.discoveries(res.selection), set(true))
    table = res.summary_frame().query("covariate_group in @true")
    truth = coef[table.covariate.to_numpy(int), table.response.to_numpy(int)]
    return {"false share": false, "recall": recall, "coverage": covered(table, truth)}


def planted_blocks(run):
    """Real covariates with planted blocks

    Two blocks with 60% zeros act on eight responses, on up to 200 rows of
    [a real set's](index.md#the-real-data) covariates. Coverage is that of the true blocks' 95%
    intervals. liver_toxicity and nutrimouse have the fewest rows, and are the hardest.
    """
    for name, count in (("breast_tcga", 6), ("liver_toxicity", 16), ("nutrimouse", 20)):
        x, groups = field.covariates(name, run)
        for family in LAWS:
            cells = run.cells(count, _planted_run, x, groups, family)
            yield {"covariates": name, "family": family} | cells


def _coverage_run(rng, family, is_hard):
    coef = np.r_[0.4, 0.3, 0, 0.11, np.zeros(14)] * (2 if family == "binomial" else 1)
    x, site, options, shift = rng.standard_normal((300, 18)), np.arange(300) // 5, {}, 0
    if is_hard:
        x = (x + rng.standard_normal((300, 18))[site]) / 2**0.5
        # A site's effect on counts leaves their coefficients as they are. On classes it would not.
        shift = (family != "binomial") * 0.4 * rng.standard_normal(300)[site]
        options = {"cluster": site, "weights": rng.uniform(0.5, 2, 300)}
    y = draw(rng, family, np.repeat((x @ coef + shift)[:, None], 3, axis=1)).astype(float)
    y[rng.random(y.shape) < 0.15 * is_hard] = np.nan
    model = nbs.NBS(y, x, [0] * 3, labels([3] * 6), family=family, missing="available")
    selection = model.select(**options)
    res, given = (
        model.fit(selector=selection, inference=mode, lam=0.01, **options)
        for mode in ("auto", "conditional")
    )
    table, given = res.summary_frame(), given.summary_frame()
    null = res.covariate_tests().query("covariate == 'x2'").p_value
    return {
        "level of a null covariate": ((null <= 0.05).sum(), len(null)),
        "coverage, clear block": covered(table[table.covariate == "x0"], coef[0]),
        "weak block": covered(table[table.covariate == "x3"], coef[3]),
        'the same, `"conditional"`': covered(given[given.covariate == "x3"], coef[3]),
    }


def intervals(run):
    """After the selection

    Six groups of three covariates, and three responses on 300 rows. One block is clear, and holds a
    null covariate for `covariate_tests()`. Another is weak, and counts only in the runs that select
    it; its default intervals do not allow for that.
    """
    for family, rows in (
        ("binomial", "plain"),
        ("poisson", "plain"),
        ("negative_binomial", "clusters, weights and gaps"),
    ):
        cells = run.cells(60, _coverage_run, family, rows != "plain")
        yield {"family": family, "rows": rows} | cells


def _real_sets(run):
    spider, aravo, leukaemia = (field.read(name, run) for name in ("spider", "aravo", "leukaemia"))
    two = leukaemia[leukaemia["mol.biol"].isin(["BCR/ABL", "NEG"])]
    fusion, probes = two[["mol.biol"]] == "BCR/ABL", two.filter(regex=r"^g\.")
    site = pd.get_dummies(aravo.iloc[:, -6:].astype({"Form": str}), drop_first=True)
    site_groups = site.columns.str.split("_").str[0]
    return {
        "leukaemia, each probe a group": ("binomial", fusion, probes, range(probes.shape[1])),
        "leukaemia, one group": ("binomial", fusion, probes, [0] * probes.shape[1]),
        "spider": ("poisson", spider.filter(like="Y_"), spider.filter(like="X_"), range(6)),
        "aravo, presence": ("binomial", aravo.filter(like="Y_") > 0, site, site_groups),
    }


def prediction(run):
    """Prediction beside cv.glmnet

    [Real responses](index.md#the-real-data). A run is one of five folds, and the cells are the mean
    deviance of its held-out values; less is better. The peers are `cv.glmnet`'s lasso and ridge in
    the same family. The better of them is picked with hindsight.
    """
    for name, (family, y, x, groups) in _real_sets(run).items():
        y, x, found = y.to_numpy(float), x.to_numpy(float), []
        outer = np.random.default_rng(run.options.seed).permutation(len(y)) % 5
        for fold in range(min(run.scaled(5), 5)):
            train, test = outer != fold, outer == fold
            folds = np.random.default_rng(0).permutation(train.sum()) % 5
            model = nbs.NBS(y[train], x[train], [0] * y.shape[1], list(groups), family=family)
            rows = {"x": x[train], "y": y[train], "new": x[test], "folds": folds}
            theirs = peers.r(run, "predictions", family, "1e-4", cached=True, **rows)
            predicted = {"ours": model.fit(cv=folds).predict(x[test]).to_numpy()} | theirs
            deviance = LAWS[family].deviance
            found.append({k: deviance(y[test], v) / v.size for k, v in predicted.items()})
        better = pd.DataFrame(found).drop(columns="ours").mean().idxmin()
        found = [each | {"ours over the better": (each["ours"], each[better])} for each in found]
        columns = "runs", "ours", "lasso", "ridge", "ours over the better"
        yield {"data": name} | dict.fromkeys(columns) | means(found)


TABLES = block_test, depth, planted_blocks, intervals, prediction
