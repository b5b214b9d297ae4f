"""Precision, recall and false alarms of block selection, on simulated designs and real data."""

from itertools import product

import common
import hard_designs
import numpy as np
import textbook
from hard_designs import labels

import nbsmodels as nbs

SELECTORS = ("calibrated", "marginal", "mirror")
DRAWS = {
    "Gaussian": lambda rng, shape: rng.standard_normal(shape),
    "t(3)": lambda rng, shape: rng.standard_t(3, shape),
    "log-normal": lambda rng, shape: rng.lognormal(size=shape),
    "genotypes": lambda rng, shape: rng.binomial(2, rng.uniform(0.05, 0.5, shape[1]), shape),
}
EVEN = [20] * 10, [20] * 10
MIXED = [1, 1, 2, 3, 5, 8, 13, 20, 35, 60], [1, 2, 5, 20, 60]


def masks(model, **options):
    """Each selector's blocks; None where the mirror rule refuses a group of rank 1."""
    for selector in SELECTORS:
        try:
            yield model.select(selector, n_jobs=1, **options).selected.to_numpy()
        except nbs.OptionError:
            if selector != "mirror":
                raise
            yield None


def precision_and_recall(model, truth, **options):
    return [
        ((mask & truth).sum() / mask.sum() if mask.any() else 1, (mask & truth).sum() / truth.sum())
        for mask in masks(model, **options)
    ]


def any_selected(model, **options):
    return [np.nan if mask is None else mask.any() for mask in masks(model, **options)]


def paper_design(seed, settings):
    sim = nbs.datasets.make_blocks(random_state=seed, **settings)
    return precision_and_recall(nbs.NBS.from_formula(sim.formula, sim.data), sim.blocks.to_numpy())


def common_factor(seed, n):
    """Twenty groups of 20 with all covariates correlated at 0.3; three drive five responses."""
    rng = np.random.default_rng(seed)
    x = np.sqrt(0.3) * rng.standard_normal((n, 1)) + np.sqrt(0.7) * rng.standard_normal((n, 400))
    y = x[:, :60] @ rng.standard_normal((60, 5)) + rng.standard_normal((n, 5))
    model = nbs.NBS(y, x, labels([5]), labels([20] * 20))
    return precision_and_recall(model, np.arange(20)[:, None] < 3)


def wide_model(seed, n_active):
    """Six groups of 300 at n = 100; each of four groups of 10 responses has 1 to 3 true blocks."""
    rng = np.random.default_rng(seed)
    x, y = rng.standard_normal((100, 1800)), rng.standard_normal((100, 40))
    truth = np.zeros((6, 4), dtype=bool)
    for j in range(4):
        for k in rng.choice(6, rng.integers(1, 4), replace=False):
            rows = 300 * k + rng.choice(300, n_active, replace=False)
            coef = rng.uniform(1, 5, (n_active, 10)) * rng.choice([-1, 1], (n_active, 10))
            y[:, 10 * j : 10 * j + 10] += x[:, rows] @ coef
            truth[k, j] = True
    return nbs.NBS(y, x, labels([10] * 4), labels([300] * 6)), truth


def wide_signal(seed, screen):
    return precision_and_recall(*wide_model(seed, 5), screen=screen)


def wide_noise(seed):
    return any_selected(wide_model(seed, 0)[0])


def noise(seed, n, law, sizes, correlation):
    rng, (x_sizes, y_sizes) = np.random.default_rng(seed), sizes
    x = DRAWS[law](rng, (n, sum(x_sizes)))
    y = DRAWS["Gaussian" if law == "genotypes" else law](rng, (n, sum(y_sizes)))
    y = np.sqrt(1 - correlation) * y + np.sqrt(correlation) * rng.standard_normal((n, 1))
    return any_selected(nbs.NBS(y, x, labels(y_sizes), labels(x_sizes)))


def batch_effect(seed, adjusted):
    rng = np.random.default_rng(seed)
    batch = np.eye(4)[rng.integers(0, 4, 150)]
    x, y = (rng.standard_normal((150, 200)) + batch @ rng.normal(0, 2, (4, 200)) for _ in "xy")
    groups = labels(EVEN[0])
    return any_selected(nbs.NBS(y, x, groups, groups, adjusters=batch[:, 1:] if adjusted else None))


def dependent_rows(seed, block_length):
    """Independent AR(1) series with coefficient 0.5, 240 periods."""
    values = np.random.default_rng(seed).standard_normal((290, 24))
    for t in range(1, len(values)):
        values[t] += 0.5 * values[t - 1]
    model = nbs.NBS(values[50:, :8], values[50:, 8:], labels([4] * 2), labels([4] * 4))
    return any_selected(model, block_length=block_length)


def correlated_null(seed):
    """An eleventh group follows a true one at 0.7, column by column, and drives nothing."""
    sim, rng = nbs.datasets.make_blocks(random_state=seed), np.random.default_rng([seed, 1])
    truth, x = sim.blocks.to_numpy(), sim.X.to_numpy()
    k = truth.sum(axis=1).argmax()
    shadow = 0.7 * x[:, 20 * k : 20 * k + 20] + np.sqrt(0.51) * rng.standard_normal((150, 20))
    model = nbs.NBS(sim.Y.to_numpy(), np.hstack([x, shadow]), labels([20] * 10), labels([20] * 11))
    return [mask[10, truth[k]].mean() for mask in masks(model)]


def planted_blocks(seed, name, kind, arabidopsis, field):
    """The false share of the discoveries, their recall, their number and their groups."""
    x, groups = hard_designs.real_covariates(name, arabidopsis, field)
    model, true = hard_designs.planted(np.random.default_rng(seed), x, groups, kind)
    against = "background" if kind == "small effects everywhere" else "zero"
    found = hard_designs.discoveries(model.select(n_jobs=1, against=against))
    return *hard_designs.false_share_and_recall(found, true), len(found), sum(map(len, found))


def awkward_noise(seed, kind):
    return any_selected(hard_designs.awkward_noise(np.random.default_rng(seed), kind))[:2]


def random_signs(seed, frame):
    """The Arabidopsis responses, centred, with a random sign on each row."""
    frame, responses = frame.copy(), frame.columns[frame.columns.str.startswith("Y_")]
    signs = np.random.default_rng(seed).choice([-1, 1], (len(frame), 1))
    frame[responses] = (frame[responses] - frame[responses].mean()) * signs
    return any_selected(nbs.NBS.from_formula(common.ISOPRENOID_FORMULA, frame))[:2]


def twin_groups(seed, correlation):
    model = hard_designs.twins(np.random.default_rng(seed), correlation)
    named = set().union(*hard_designs.discoveries(model.select(n_jobs=1)))
    return 0 in named, 1 in named and 0 not in named


def faint_block(seed, kind):
    return [mask[0, 0] for mask in masks(hard_designs.faint(np.random.default_rng(seed), kind))][:2]


def planted(args):
    kinds = (*hard_designs.PLANTINGS, "small effects everywhere")
    common.header("covariates", *kinds)
    for name in hard_designs.REAL_SETS:
        cells = []
        for kind in kinds:
            found = common.replicate(planted_blocks, 60, args, name, kind, args.data, args.field)
            false, recall, count, groups = found.mean(axis=0)
            cells.append(f"{false:.3f} / {recall:.2f} / {groups / max(count, 1e-9):.2f}")
        common.row(name, *cells)


def awkward(args):
    common.header("design", *SELECTORS[:2])
    runs = [(kind, awkward_noise, kind) for kind in hard_designs.AWKWARD_NOISE]
    frame = nbs.datasets.load_isoprenoid(args.data)
    runs.append(("Arabidopsis with a random sign on each row", random_signs, frame))
    for name, function, setting in runs:
        found = common.replicate(function, 200, args, setting)
        common.row(name, *map(common.mean_and_error, found.T))


def power(args):
    common.header("twin's correlation", "true group selected or named", "twin alone")
    for correlation in (0.9, 0.97, 0.99):
        found = common.replicate(twin_groups, 200, args, correlation)
        common.row(correlation, *map(common.mean_and_error, found.T))
    common.header("the true block", *SELECTORS[:2])
    for kind in hard_designs.FAINT:
        found = common.replicate(faint_block, 200, args, kind)
        common.row(kind, *map(common.mean_and_error, found.T))


def signal(args):
    common.header(
        "design", *(f"{s}: {what}" for s in SELECTORS for what in ("precision", "recall"))
    )
    designs = {
        f"P = {p}, setting {setting}, {zeros:.0%} zeros": {
            "p": p,
            "setting": setting,
            "zeros": zeros,
        }
        for p, setting, zeros in product((200, 400), (1, 2), (0.3, 0.6, 0.9))
    }
    for zeros in (0.3, 0.9):
        designs[f"1 to 9 true blocks, {zeros:.0%} zeros"] = {
            "n_blocks": range(1, 10),
            "zeros": zeros,
        }
    designs["90% zeros, noise sd 20"] = {"zeros": 0.9, "noise_sd": 20}
    runs = [(name, paper_design, settings) for name, settings in designs.items()]
    runs += [(f"groups of 300, n = 100, {s}", wide_signal, s) for s in ("lasso", "sis")]
    runs += [(f"all covariates correlated at 0.3, n = {n}", common_factor, n) for n in (150, 100)]
    for name, function, setting in runs:
        found = common.replicate(function, 25, args, setting)
        common.row(name, *map(common.mean_and_error, found.reshape(len(found), -1).T))


def no_signal(args):
    common.header("design", *SELECTORS)
    runs = [(f"{law}, n = 150, groups of 20", noise, 150, law, EVEN, 0) for law in DRAWS]
    runs.append(("responses correlated at 0.8, n = 150", noise, 150, "Gaussian", EVEN, 0.8))
    runs += [(f"{law}, n = 30, groups of 20", noise, 30, law, EVEN, 0) for law in DRAWS]
    runs.append(("responses correlated at 0.8, n = 30", noise, 30, "Gaussian", EVEN, 0.8))
    for law, n in product(("Gaussian", "log-normal"), (30, 60, 150)):
        runs.append((f"{law}, n = {n}, sizes 1 to 60", noise, n, law, MIXED, 0))
    runs += [
        ("groups of 300, n = 100", wide_noise),
        ("batch effect, given as adjuster", batch_effect, True),
        ("batch effect, ignored", batch_effect, False),
        ("AR(1) rows, `block_length=12`", dependent_rows, 12),
        ("AR(1) rows, ignored", dependent_rows, None),
    ]
    for name, function, *settings in runs:
        found = common.replicate(function, 200, args, *settings)
        common.row(name, *map(common.mean_and_error, found.T))
    found = common.replicate(correlated_null, 50, args)
    common.row("null group correlated at 0.7 with a true one", *map(common.mean_and_error, found.T))


def real(args):
    model = nbs.NBS.from_formula(common.ISOPRENOID_FORMULA, nbs.datasets.load_isoprenoid(args.data))
    frequency = model.stability(max(round(100 * args.scale), 2), 0.85).stack()
    common.header("block", "covariates", "q", "selected in subsamples of 100 rows")
    for block in model.select().blocks.head(5).itertuples():
        name, share = block.covariate_group, frequency[block.covariate_group, block.response_group]
        cells = block.n_covariates, f"{block.q_value:.2g}", f"{share:.2f}"
        common.row(f"{name} → {block.response_group}", *cells)
    print(f"\nMean number of blocks in a subsample: {frequency.sum():.1f}")


if __name__ == "__main__":
    common.main(
        __doc__,
        {
            part.__name__.replace("_", "-"): part
            for part in (*textbook.PARTS, planted, awkward, power, signal, no_signal, real)
        },
    )
