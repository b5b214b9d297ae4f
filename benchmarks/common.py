"""What the benchmark scripts share."""

import argparse
import time
import timeit
import warnings

import numpy as np

import nbsmodels as nbs
from nbsmodels.runtime.tasks import Execution, run_tasks

ISOPRENOID_FORMULA = "Y_meva + Y_nonmeva ~ pathway_*"


def main(description, parts):
    """Run the parts named on the command line; each prints a Markdown table."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; all by default")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the replicate counts")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", help="the folder of the Arabidopsis files")
    parser.add_argument("--field", default="../shared/data/field", help="the other real sets")
    parser.add_argument("--cache", help="a folder that keeps cv.glmnet's predictions between runs")
    parser.add_argument(
        "--jobs", type=int, help="processes for the replicates; all cores by default"
    )
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    for part in args.parts or parts:
        parts[part](args)


def seconds(*works, repeats=1, clock=time.perf_counter, summary=np.median):
    """Each work's time. They take turns, so that a slow spell hits all alike.

    With several `repeats`, a round of warming up comes first.
    """
    rounds = range(repeats + (repeats > 1))
    times = [[timeit.timeit(work, number=1, timer=clock) for work in works] for _ in rounds]
    return summary(times[-repeats:], axis=0)


def timed(work, clock=time.perf_counter):
    """What one call returns, and its time."""
    results = []
    (taken,) = seconds(lambda: results.append(work()), clock=clock)
    return results[0], taken


def _quietly(function, seed, *settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nbs.NBSWarning)
        warnings.simplefilter("error", nbs.ConvergenceWarning)
        return function(seed, *settings)


def replicate(function, count, args, *settings):
    """Return function(seed, *settings) for `count` seeds, as an array."""
    count = max(round(count * args.scale), 2)
    tasks = [(function, 100_000 * args.seed + i, *settings) for i in range(count)]
    done = run_tasks(_quietly, tasks, count, Execution(args.jobs), prefer="processes")
    return np.array(done, dtype=float)


def mean_and_error(values, digits=3):
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return "-"
    return f"{values.mean():.{digits}f} ({values.std(ddof=1) / np.sqrt(len(values)):.{digits}f})"


def ratio_and_error(top, bottom):
    """The ratio of two means, with its delta-method standard error."""
    ratio = top.mean() / bottom.mean()
    error = np.std(top - ratio * bottom, ddof=1) / np.sqrt(len(top)) / bottom.mean()
    return f"{ratio:.3f} ({error:.3f})"


def header(*cells):
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def train_and_test(frame, n_train, seed):
    order = np.random.default_rng(seed).permutation(len(frame))
    return frame.iloc[order[:n_train]], frame.iloc[order[n_train:]]


def scaled_mse(predicted, train, test):
    """The test error with each response in units of its training variance."""
    responses = predicted.columns
    return float(
        (((test[responses] - predicted) / train[responses].std(ddof=0)) ** 2).mean().mean()
    )
