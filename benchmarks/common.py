"""Repeating a simulated study, and giving its means with their Monte Carlo errors."""

import warnings

import joblib
import numpy as np

import nbsmodels as nbs


class MissingError(Exception):
    """A table needs a program or a data set that is not there."""


def _one_run(study, seed, settings):
    with warnings.catch_warnings(record=True) as caught, joblib.parallel_config(n_jobs=1):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", nbs.ConvergenceWarning)
        return study(np.random.default_rng(seed), *settings), bool(caught)


class Run:
    """The making of one table: the command's options, its random numbers, and what it met."""

    def __init__(self, options):
        self.options, self.peers, self.unconverged = options, set(), 0
        self._seeds = np.random.SeedSequence(options.seed)

    def scaled(self, count, least=2):
        return max(round(count * self.options.scale), min(least, count))

    def seeds(self, count):
        """Each row has a stream of its own, whose first runs are the same at any scale."""
        return self._seeds.spawn(1)[0].spawn(self.scaled(count))

    def generators(self, count):
        return [np.random.default_rng(seed) for seed in self.seeds(count)]

    def repeat(self, count, study, *settings):
        """Return `study(rng, *settings)` for each of `count` runs."""
        calls = (joblib.delayed(_one_run)(study, seed, settings) for seed in self.seeds(count))
        found, warned = zip(*joblib.Parallel(self.options.jobs)(calls), strict=True)
        self.unconverged += sum(warned)
        return found

    def cells(self, count, study, *settings):
        """Return a row's cells, for a study that gives a dict of measures."""
        return means(self.repeat(count, study, *settings))

    def rows(self, column, count, study, *settings):
        """Yield several rows, for a study that gives a dict of measures for each."""
        found = self.repeat(count, study, *settings)
        for name in found[0]:
            yield {column: name} | means([each[name] for each in found])


def means(found):
    """Return the number of runs and each measure's mean. A run may leave a measure out."""
    names = dict.fromkeys(name for each in found for name in each)
    cells = {name: mean_and_error([each[name] for each in found if name in each]) for name in names}
    return {"runs": len(found)} | cells


def mean_and_error(values):
    """Pairs (top, bottom) give the ratio of their sums, with the delta method's error."""
    values = np.array(values, dtype=float)
    top, bottom = values.T if values.ndim == 2 else (values, np.ones(len(values)))
    if not bottom.any():
        return "-"
    mean = top.sum() / bottom.sum()
    digits = 3 if abs(mean) < 10 else 1
    if np.count_nonzero(bottom) == 1:
        return f"{mean:z.{digits}f}"
    error = np.std(top - mean * bottom, ddof=1) / np.sqrt(len(top)) / bottom.mean()
    return f"{mean:z.{digits}f} ({error:.{digits}f})"


def covered(table, truth):
    """How many of a summary frame's intervals hold the truth, and how many there are."""
    return ((table.ci_low <= truth) & (truth <= table.ci_high)).sum(), table.ci_low.count()


def false_share(called, true):
    return (called & ~true).sum() / max(called.sum(), 1)
