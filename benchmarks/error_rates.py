"""Error rates

How often the selection errs, at α = 0.05. [The first page](index.md#how-to-read-a-table) explains
the level, the false share, recall and the brackets. Responses are simulated unless a table calls
them real. The default's constants were chosen while looking at these designs, so expect a little
less elsewhere.
"""

import field
import hard_designs as hard
import numpy as np
import ordinary_designs as ordinary
import pandas as pd
import peers
from common import covered, false_share, means
from hard_designs import labels
from scipy import stats

import nbsmodels as nbs


def _paper_run(rng, settings):
    sim = nbs.datasets.make_blocks(random_state=rng, **settings)
    true, groups = sim.blocks.to_numpy(), (sim.y_groups, sim.x_groups)
    noise = nbs.NBS(0 * sim.Y + rng.standard_normal(sim.Y.shape), sim.X, *groups)
    model = nbs.NBS(sim.Y, sim.X, *groups)
    ours, marginal, mirror = (model.select(s).mask for s in ("calibrated", "marginal", "mirror"))
    return {
        "level": noise.select().mask.any(),
        "false share": false_share(ours, true),
        "recall": ours[true].mean(),
        'false share, `"marginal"`': false_share(marginal, true),
        'false share, `"mirror"`': false_share(mirror, true),
    }


def paper_design(run):
    """The paper's design

    [The design](../paper.md#the-design) has 150 rows and 200 responses. For the level, noise takes
    the responses' place. The last two columns are for the other selectors; `"mirror"` is the
    paper's Algorithm 1.
    """
    for name, settings in {
        "200 covariates, 30% zeros": {"zeros": 0.3},
        "200 covariates, 90% zeros": {"zeros": 0.9},
        "400 covariates, groups of 20 and 30, 60% zeros": {"p": 400, "setting": 2, "zeros": 0.6},
        "1 to 9 true blocks, 30% zeros": {"n_blocks": range(1, 10), "zeros": 0.3},
        "90% zeros, noise of sd 20": {"zeros": 0.9, "noise_sd": 20},
    }.items():
        yield {"design": name} | run.cells(30, _paper_run, settings)


def _rates(found, true):
    false, recall = hard.false_share_and_recall(found, true)
    size = sum(map(len, found)), len(found)
    return {"false share": false, "recall": recall, "groups in a discovery": size}


def _hard_run(rng, true, make, *settings):
    model = make(rng, *settings)
    model = model[0] if isinstance(model, tuple) else model
    (n, q), true = model.endog.shape, set(range(true))
    x = pd.DataFrame(model.exog, columns=model.exog_names).iloc[:, 1:]
    noise = nbs.NBS(rng.standard_normal((n, q)), x, [0] * q, model.x_groups)
    found = {"level": noise.select().mask.any()} | _rates(hard.discoveries(model.select()), true)
    if x.shape[1] + q < n:
        called = stats.false_discovery_control(ordinary.pillai_pvalues(model)) <= 0.05
        found["recall of `lm`"] = called[: len(true)].mean()
    return found


def hard_designs(run):
    """Hard designs

    Null groups resemble true ones, or the effects are faint, or many. There are 100 rows unless a
    design says otherwise. A twin follows the true group column by column. The proxy is the sum of
    two true covariates, plus noise. For the level, noise takes the responses' place. Where least
    squares can take all columns, the last column has the recall of its F or Pillai test, with
    Benjamini and Hochberg's rule.
    """
    for name, count, *design in (
        ("400 covariates, all correlated at 0.3", 60, 3, hard.common_factor),
        ("six groups of 300, with five active in a true one", 40, 2, hard.wide_groups),
        ("a null twin, correlated at 0.9", 100, 1, hard.twins, 0.9),
        ("a null twin, correlated at 0.99", 100, 1, hard.twins, 0.99),
        ("a proxy with noise of sd 0.3", 150, 2, ordinary.proxy, 100, 0.3),
        ("the same on 2,000 rows", 100, 2, ordinary.proxy, 2000, 0.3),
        *((kind, 80, 1, hard.faint, kind) for kind in hard.FAINT),
        ("20 fading effects, 150 rows", 20, 20, ordinary.many_true, 150, 20, 3, 1.0, 0.9),
        ("the same among 40 groups", 20, 20, ordinary.many_true, 150, 40, 2, 0.5, 0.9),
    ):
        yield {"design": name} | run.cells(count, _hard_run, *design)


def _planted_run(rng, x, groups, kind):
    found = {}
    if kind in ("plain", "uneven rows"):
        found["level"] = hard.planted(rng, x, groups, kind, effect=0)[0].select().mask.any()
    model, true = hard.planted(rng, x, groups, kind)
    against = "background" if kind == "small effects everywhere" else "zero"
    return found | _rates(hard.discoveries(model.select(against=against)), true)


def planted_blocks(run):
    """Real covariates with planted blocks

    Up to 150 rows of [each real set's](index.md#the-real-data) covariates, and ten responses. Three
    true blocks with 60% zeros explain half of the variance. For the level they are left out.

    - *Hidden factors* add variance along the covariates' first four principal components.
    - With *uneven rows*, the noise's sd is the row's mean square of the covariates.
    - *Weak* blocks are one or two, with an R² of 0.05 to 0.15.
    - With *small effects everywhere* the test is `against="background"`, and a small effect counts
      as false. A set of few groups cannot tell a background from the groups' own effects.

    liver_toxicity and nutrimouse have the fewest rows, and are the hardest.
    """
    for name in hard.REAL_SETS:
        x, groups = field.covariates(name, run)
        for kind in (*hard.PLANTINGS, "small effects everywhere"):
            cells = run.cells(40, _planted_run, x, groups, kind)
            yield {"covariates": name, "responses": kind, "runs": 0, "level": "-"} | cells


def _level_run(rng, make, *settings):
    model, found = make(rng, *settings), {}
    for selector in ("calibrated", "marginal", "mirror"):
        if selector != "mirror" or min(map(len, model.x_groups.values())) > 1:
            name = "the default" if selector == "calibrated" else f'`"{selector}"`'
            found[name] = model.select(selector).mask.any()
    return found


def no_signal(run):
    """Without signal

    Cells are the level. The first designs have 100 rows, ten groups of ten covariates and two of
    ten responses. `"marginal"` permutes rows, and so fails where they differ in noise on both
    sides. `"mirror"` has no level to keep, and refuses groups of one column.
    """
    for kind in hard.AWKWARD_NOISE:
        yield {"design": kind} | run.cells(150, _level_run, hard.awkward_noise, kind)
    for law in ("Gaussian", "log-normal"):
        name = f"{law}, 30 rows, groups of 1 to 60"
        yield {"design": name} | run.cells(150, _level_run, hard.few_rows, law)


def _textbook_run(rng, kind):
    ours, theirs = ordinary.beside_the_textbook(rng, kind, 0)
    found = {"level": ours.any(), "level of `lm`": theirs.any()}
    ours, theirs = ordinary.beside_the_textbook(rng, kind, 1)
    return found | {"power": ours[0], "power of `lm`": theirs[0]}


def ordinary_studies(run):
    """Ordinary studies

    The default, without a family, beside what `lm` gives on the same data: the F test or Pillai's
    trace, with Benjamini and Hochberg's rule. Look at the smallest two-way designs for the level,
    and at counts that are nearly all zeros for the power.
    """
    for kind in (
        "binary, 4 % ones, n = 500",
        "counts, 80 % extra zeros, n = 200",
        "rare variant, 4 of 400",
        "one-way, 3 levels of 4",
        "one-way, 10 levels of 4",
        "two-way, 2 x 2 x 3",
        "two-way, 3 x 2 x 4",
        "MANOVA, 2 levels of 15, 8 responses",
    ):
        yield {"design": kind} | run.cells(300, _textbook_run, kind)


def _spread_run(rng, *settings):
    model = ordinary.unequal_spread(rng, *settings)
    theirs = stats.false_discovery_control(ordinary.pillai_pvalues(model)) <= 0.05
    return {"level": model.select().mask.any(), "level of `lm`": theirs.any()}


def skewed_arms(run):
    """Skewed responses of unequal spread

    Two arms have the same mean on 200 rows, but one has the wider spread. The hard case is a small
    arm with a long tail in several responses.
    """
    for law in ("counts", "log-normal"):
        for share, q in ((0.5, 5), (0.25, 1), (0.25, 5)):
            design = {"law": law, "the wide arm's rows": f"{share:.0%}", "responses": q}
            yield design | run.cells(300, _spread_run, law, 200, q, share)


def _small_pvalues(pvalues):
    return {f"p < {level}": np.mean(pvalues < level) for level in (0.05, 0.005)}


def _decoy_run(rng, frame, is_series):
    x, y = field.sides(frame if is_series else frame.iloc[rng.permutation(len(frame))[:250]])
    x = x.loc[:, x.std() > 0]
    groups, decoys = x.columns.str.split(".").str[0], []
    for i, group in enumerate(rng.choice(groups.unique(), 3, replace=False)):
        real = hard.standardized(x.loc[:, groups == group])
        copy = 0.7 * real + np.sqrt(0.51) * rng.standard_normal(real.shape)
        decoys.append(copy.set_axis([f"X_decoy{i}.{c}" for c in range(copy.shape[1])], axis=1))
    pvalues = nbs.select(field.FORMULA, pd.concat([y, x, *decoys], axis=1)).pvalues
    return _small_pvalues(pvalues.filter(like="decoy", axis=0).to_numpy())


def _shuffled_run(rng, dune):
    shuffled = dune.assign(Management=rng.permutation(dune["Management"].to_numpy()))
    return _small_pvalues(nbs.select("Y_* ~ Management", shuffled).pvalues.to_numpy())


def real_responses(run):
    """Real responses

    Three covariate groups of each real set get a noisy copy, correlated at 0.7. The copies add
    nothing, so each share of their p-values should be at most its heading. Sets are cut to 250
    rows, except for the series. In the last row, dune's management labels are shuffled instead.
    """
    for name in field.SETS:
        count = {"birthwt": 100, "nutrimouse": 40, "breast_tcga": 4}.get(name, 10)
        frame = field.load(name, run)
        yield {"data": name} | run.cells(count, _decoy_run, frame, name == field.TIME_SERIES)
    yield {"data": "dune"} | run.cells(1000, _shuffled_run, field.read("dune", run))


def _set_rates(sets, true):
    return {
        "causal SNPs found": len(true & set().union(*sets)) / len(true),
        "false sets": (sum(not each & true for each in sets), len(sets)),
        "SNPs in a set": (sum(map(len, sets)), len(sets)),
    }


def _mapping_run(rng, x, share):
    true = rng.choice(x.shape[1], 3, replace=False)
    signal = x[:, true] @ (rng.standard_normal(3) / x[:, true].std(axis=0))
    y = signal + signal.std() * np.sqrt(1 / share - 1) * rng.standard_normal(len(x))
    return y, set(true), hard.discoveries(nbs.NBS(y, x, x_groups=range(x.shape[1])).select())


def fine_mapping(run):
    """Fine-mapping beside susieR

    The real genotypes of susieR's N3finemapping, with three causal SNPs. Each SNP is a group. Our
    sets are the discoveries with their `alternatives`, and susieR's are its credible sets. Smaller
    sets are better.
    """
    x = peers.r(run, "genotypes")["x"]
    for share in (0.1, 0.3):
        ys, truths, ours = zip(*run.repeat(30, _mapping_run, x, share), strict=True)
        rows = peers.r(run, "credible_sets", cached=True, x=x, y=np.transpose(ys))["sets"]
        theirs = [
            [set(own[own[:, 1] == s, 2]) for s in np.unique(own[:, 1])]
            for own in (rows[rows[:, 0] == i] for i in range(len(ys)))
        ]
        for name, sets in (("nbsmodels", ours), ("susieR", theirs)):
            yield {"R²": share, "program": name} | means([*map(_set_rates, sets, truths)])


_GROUPS = labels([4] * 2), labels([4] * 10)


def _weighted_run(rng, kind):
    x, y = rng.standard_normal((4000, 40)), rng.standard_normal((4000, 8))
    rows, weights = np.arange(200), rng.lognormal(0, 1, 200)
    if kind == "precisions":
        y[rows] /= np.sqrt(weights[:, None])
    elif kind == "informative":
        chance = np.where(x[:, 8:12].sum(axis=1) * y[:, 4:].sum(axis=1) > 0, 4.0, 1.0)
        rows = rng.choice(len(x), 200, replace=False, p=chance / chance.sum())
        weights = 1 / chance[rows]
    model = nbs.NBS(y[rows], x[rows], *_GROUPS)
    found = {
        "level": model.select(weights=weights).mask.any(),
        "level without the weights": model.select().mask.any(),
    }
    first = np.arange(20).reshape(10, 2) == 0
    for name, cov_type in (("coverage", "nonrobust"), ("coverage, HC3", "HC3")):
        res = model.fit("ols", selector=first, weights=weights, cov_type=cov_type)
        found[name] = covered(res.block(0, 0).summary_frame(), 0)
    return found


def weights(run):
    """Weights

    200 rows and no true block. The weights are the rows' precisions, or arbitrary, or undo an
    informative sample, in which rows are drawn more often if a covariate agrees with the errors.
    Coverage is that of least squares on one block. Only precisions do without robust errors.
    """
    for kind in ("precisions", "arbitrary", "informative"):
        yield {"weights": kind} | run.cells(100, _weighted_run, kind)


def _gaps_run(rng, x, groups, side):
    if x is None:
        x, groups, true = rng.standard_normal((150, 40)), _GROUPS[1], 0
        x[:, 4:8] = 0.7 * x[:, :4] + np.sqrt(0.51) * x[:, 4:8]
    else:
        x, true = hard.standardized(x[rng.permutation(len(x))[:150]]), rng.choice(groups)
    coef = rng.standard_normal((np.sum(groups == true), 5))
    coef /= (x[:, groups == true] @ coef).std(axis=0)
    y = x[:, groups == true] @ coef + np.sqrt(3 / 7) * rng.standard_normal((150, 5))
    holed = y if side == "responses" else x
    holed[rng.random(holed.shape) < 0.2] = np.nan
    res = nbs.NBS(y, x, [0] * 5, groups, missing="available").fit(lam=0.1)
    mask = res.selection.mask[:, 0]
    found = {"recall": mask[true], "any false block": np.delete(mask, true).any()}
    if side == "covariates":
        by_means = nbs.NBS(y, x, [0] * 5, groups, missing="mean").select().mask[:, 0]
        found['the same, `"mean"`'] = np.delete(by_means, true).any()
    low, high = (
        res.summary_frame().pivot(index="covariate", columns="response", values=end)
        for end in ("ci_low", "ci_high")
    )
    own = [f"x{i}" for i in np.flatnonzero(groups == true)]
    if mask[true]:
        found["coverage"] = np.mean((low.loc[own] <= coef) & (coef <= high.loc[own]))
    return found


def gaps(run):
    """Gaps

    A fifth of the cells of one side are missing, and the fit has `missing="available"`. One block
    explains 70% of five responses on 150 rows. The simulated covariates hold a null twin of its
    group, correlated at 0.7. Filled covariates are noisy, so groups that resemble the true one can
    claim a part of its effect, and the intervals do not allow for the filling.
    """
    for name, side, count in (
        ("simulated", "covariates", 100),
        ("breast_tcga", "covariates", 50),
        ("fred_md_lag1", "covariates", 50),
        ("simulated", "responses", 100),
    ):
        source = (None, None) if name == "simulated" else field.covariates(name, run)
        yield {"covariates": name, "gaps in": side} | run.cells(count, _gaps_run, *source, side)


TABLES = (
    paper_design,
    hard_designs,
    planted_blocks,
    no_signal,
    ordinary_studies,
    skewed_arms,
    real_responses,
    fine_mapping,
    weights,
    gaps,
)
