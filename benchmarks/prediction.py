"""Test error beside cv.glmnet's lasso, ridge and multi-task lasso; prediction intervals."""

import warnings

import common
import field
import numpy as np
import stand_ins

import nbsmodels as nbs

# cv.glmnet takes minutes a split on these.
_FEWER_SPLITS = {"breast_tcga": 2, "bglr_mice": 1}
_ERRORS = "splits", *field.RIVALS, "default", "over the best", "over the lasso", "background=False"


def splits(name, args, count):
    frame = field.load(name, args)
    count = 1 if name == field.TIME_SERIES else max(round(count * args.scale), 1)
    return [field.split(name, frame, 100_000 * args.seed + i) for i in range(count)]


def error_row(name, pairs, args):
    """Print one set's mean test errors, and return the default's over the best rival's."""
    found = []
    for train, test in pairs:
        model = nbs.NBS.from_formula(field.FORMULA, train)
        selection = model.select(n_jobs=args.jobs)
        fits = (
            model.fit(selector=selection, background=background, n_jobs=args.jobs)
            for background in ("auto", False)
        )
        ours = [common.scaled_mse(res.predict(test), train, test) for res in fits]
        found.append([*field.rival_errors(name, train, test, args.cache), *ours])
    *rivals, default, plain = np.transpose(found)
    best = min(rivals, key=np.mean)
    ratios = [
        common.ratio_and_error(default, rival) if len(pairs) > 1 else f"{default[0] / rival[0]:.3f}"
        for rival in (best, rivals[0])
    ]
    means = (f"{errors.mean():.3f}" for errors in (*rivals, default))
    common.row(name, len(pairs), *means, *ratios, f"{plain.mean():.3f}")
    return default.mean() / best.mean()


def real(args, rows=None):
    """Print the table of the real sets, with all their training rows or the last `rows` of them."""
    common.header(f"data, {rows or 'all'} training rows", *_ERRORS)
    ratios = []
    for name in field.SETS:
        pairs = splits(name, args, _FEWER_SPLITS.get(name, 10) if rows is None else 6)
        if rows is None or rows < len(pairs[0][0]):
            cut = [(train.tail(rows or len(train)), test) for train, test in pairs]
            ratios.append(error_row(name, cut, args))
    print(f"\nGeometric mean over the best: {np.exp(np.mean(np.log(ratios))):.3f}")


def small(args):
    for rows in (25, 50):
        real(args, rows)


def simulated(args):
    common.header("simulated data", *_ERRORS)
    for make in stand_ins.MAKERS:
        seeds = 100_000 * args.seed + np.arange(max(round(2 * args.scale), 1))
        error_row(make.__name__, [make(np.random.default_rng(seed)) for seed in seeds], args)


def interval_coverage(train, test, args):
    predicted = nbs.fit(field.FORMULA, train, n_jobs=args.jobs).get_prediction(test)
    low, high = predicted.conf_int(obs=True).to_numpy().T
    observed = test[predicted.predicted.columns].to_numpy().T.ravel()
    return np.mean((low <= observed) & (observed <= high))


def intervals(args):
    common.header("data", "splits", "coverage of 95 % prediction intervals")
    sets = {name: splits(name, args, 3 if name == "bglr_mice" else 10) for name in field.SETS}
    for make in stand_ins.MAKERS:
        seeds = 100_000 * args.seed + np.arange(max(round(5 * args.scale), 1))
        sets[f"{make.__name__} (simulated)"] = [make(np.random.default_rng(s)) for s in seeds]
    for name, pairs in sets.items():
        found = np.array([interval_coverage(train, test, args) for train, test in pairs])
        covered = common.mean_and_error(found) if len(found) > 1 else f"{found[0]:.3f}"
        common.row(name, len(pairs), covered)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nbs.NBSWarning)
    warnings.simplefilter("always", nbs.ConvergenceWarning)
    common.main(__doc__, {part.__name__: part for part in (real, small, simulated, intervals)})
