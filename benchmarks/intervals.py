"""Intervals and shares

Do 95% intervals hold the truth 95 times in 100? [The first page](index.md#how-to-read-a-table)
explains the brackets. All responses are simulated, so that the truth is known. Only selected blocks
have intervals, so only they count. Every run selects anew.
"""

from dataclasses import dataclass

import field
import numpy as np
import pandas as pd
from common import covered, false_share
from hard_designs import standardized
from scipy.signal import lfilter

import nbsmodels as nbs


def entry_rates(res, coef):
    """Coverage and width, for a fit whose covariates and responses are numbered like `coef`."""
    table = res.summary_frame().dropna(subset="std_err")
    table = table[table.covariate != "Intercept"]
    true = coef[table.covariate.to_numpy(int), table.response.to_numpy(int)]
    return {
        "coverage, true entries": covered(table[true != 0], true[true != 0]),
        "coverage, zeros": covered(table[true == 0], 0),
        "mean width": ((table.ci_high - table.ci_low).sum(), len(table)),
    }


def _methods_run(rng, source, fits):
    if isinstance(source, str):
        sim = nbs.datasets.make_blocks(q=40, zeros=rng.choice([0.3, 0.6, 0.9]), random_state=rng)
        x, groups, coef = sim.X.to_numpy(), np.arange(200) // 20, sim.coef.to_numpy()
    else:
        x, groups = standardized(source[0]), source[1]
        coef, pool = np.zeros((x.shape[1], 20)), []
        while len(pool) < 6:
            pool = np.flatnonzero(np.isin(groups, rng.choice(np.unique(groups), 3)))
        for column in coef.T:
            column[rng.choice(pool, 3, replace=False)] = rng.uniform(0.5, 1, 3)
        coef *= rng.choice([-1, 1], coef.shape)
    noise = rng.standard_normal((len(x), coef.shape[1]))
    if source == "unequal":
        noise *= np.sqrt(0.1 + 0.9 * np.square(x[:, ::40]).mean(axis=1, keepdims=True))
    y_groups = np.arange(coef.shape[1]) // 20
    model = nbs.NBS(pd.DataFrame(x @ coef + noise), pd.DataFrame(x), y_groups, groups)
    return {
        ", ".join(f"`{k}={v!r}`".replace("'", '"') for k, v in options.items())
        or "the default": entry_rates(model.fit(**options), coef)
        for options in fits
    }


def methods(run):
    """The methods of inference

    [The paper's design](../paper.md#the-design) has 40 responses here. Its unequal noise grows with
    the squares of five covariates. On the Arabidopsis covariates, each of 20 responses uses three
    genes from three pathways.

    `"support"` takes the kept entries as given, so it misses the zeros that were kept because they
    look large. HC3 is wide where the covariates are many for the rows, as in any program.
    """
    modes = [{}, *({"inference": mode} for mode in ("split", "debiased", "support"))]
    relaxed = {"estimator": "relaxed", "inference": "support"}
    for name, source, fits in (
        ("the paper's", "equal", [*modes, relaxed, {"method": "paper"}, {"estimator": "ols"}]),
        ("the same, unequal noise", "unequal", [{"cov_type": "HC2"}, {"cov_type": "HC3"}]),
        ("Arabidopsis", field.covariates("Arabidopsis", run), modes),
    ):
        for row in run.rows("fit", 12, _methods_run, source, fits):
            yield {"design": name} | row


@dataclass
class Planted:
    """Blocks of given shares, and a background on the other groups; the total variance is 1."""

    n: int
    covariates: tuple | str  # their number, group size and common correlation; or a real set
    q: int
    shares: tuple = (0.4, 0.1)
    background: float = 0
    pattern: str = "dense"
    rows: str = "plain"

    def cells(self, run, count, study):
        if is_real := isinstance(self.covariates, str):
            name = self.covariates
        else:
            name = "{} in groups of {}".format(*self.covariates)
            name += f", all correlated at {self.covariates[2]}" * bool(self.covariates[2])
        truth = f"{self.pattern}, {' and '.join(map(str, self.shares))}" if self.shares else "none"
        design = {
            "rows": f"{self.n}" + f", {self.rows}" * (self.rows != "plain"),
            "covariates": name,
            "responses": self.q,
            "true shares": truth + f"; background {self.background}" * bool(self.background),
        }
        real = field.covariates(name, run) if is_real else None
        return design | run.cells(count, study, self, real)

    def _dependent(self, draw):
        if self.rows == "clusters":
            return np.sqrt(0.5) * (draw() + draw()[np.arange(self.n) // 5])
        if self.rows == "a series":
            values = draw()
            values[0] /= np.sqrt(0.51)
            return lfilter([np.sqrt(0.51)], [1, -0.7], values, axis=0)
        return draw()

    def _draw_covariates(self, rng, real):
        """Return them, their groups, and a root of their covariance in the population."""
        if real:
            whole = standardized(real[0])
            return whole[rng.permutation(len(whole))[: self.n]], real[1], whole / len(whole) ** 0.5
        p, size, between = self.covariates
        groups = np.arange(p) // size
        member = np.equal.outer(np.unique(groups), groups)
        parts = (0.7 - between) * np.eye(p), 0.3 * member, np.full((1, p), between)
        root = np.sqrt(np.vstack(parts))
        return self._dependent(lambda: rng.normal(size=(self.n, len(root))) @ root), groups, root

    def draw(self, rng, real):
        """Return a model, the keywords that declare its rows, and the truth."""
        x, groups, root = self._draw_covariates(rng, real)

        def effects(inside, variance, is_positive=False):
            coef = rng.standard_normal((len(groups), self.q)) * inside[:, None]
            coef = np.abs(coef) if is_positive else coef
            return coef * np.sqrt(variance / np.square(root @ coef).sum(axis=0))

        chosen = rng.choice(np.unique(groups), len(self.shares), replace=False)
        coef = effects(~np.isin(groups, chosen), self.background)
        for k, share in zip(chosen, self.shares, strict=True):
            inside = groups == k
            if self.pattern == "sparse":
                inside[rng.permutation(np.flatnonzero(inside))[2:]] = False
            coef += effects(inside, share, self.pattern == "positive")
        left, mix = 1 - sum(self.shares) - self.background, 0.7 * np.eye(self.q) + 0.3
        # Unlike the axes of equal eigenvalues, a Cholesky root is the same on every machine.
        noise = self._dependent(
            lambda: rng.multivariate_normal([0] * self.q, left * mix, len(x), method="cholesky")
        )
        y = x @ coef + noise
        if self.rows == "gaps":
            y[rng.random(y.shape) < 0.2] = np.nan
        keywords = {
            "clusters": {"cluster": np.arange(len(x)) // 5},
            "a series": {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}},
        }.get(self.rows, {})
        parts = coef * (root.T @ (root @ coef))
        shares = np.bincount(groups, (parts / (parts.sum(axis=0) + left)).mean(axis=1))
        model = nbs.NBS(pd.DataFrame(y), pd.DataFrame(x), [0] * self.q, groups, missing="available")
        return model, keywords, coef, chosen, shares


def _coefficients_run(rng, design, real):
    model, keywords, coef, *_ = design.draw(rng, real)
    res = model.fit(**keywords)
    found = entry_rates(res, coef)
    del found["mean width"]
    if not design.background:
        tests, true = res.covariate_tests(), coef.any(axis=1)
        called = np.isin(np.arange(len(true)), tests.covariate[tests.q_value <= 0.05].to_numpy(int))
        found["covariates: false share"] = false_share(called, true)
        found["covariates: recall"] = called[true].mean()
    return found


REAL_ROWS = {
    "nutrimouse": 40,
    "liver_toxicity": 64,
    "Arabidopsis": 118,
    "breast_tcga": 110,
    "spls_yeast": 270,
}


def coefficients(run):
    """Coefficients, and the tests of single covariates

    The default fit on planted blocks. In a sparse block two covariates matter, and in a dense one
    all. A background gives every other covariate a small effect. Clusters have five rows, a series
    has an autocorrelation of 0.7, and gaps take a fifth of the responses' cells; each is declared.
    A covariate is called if `covariate_tests()` gives it a q-value of at most 0.05. In spls_yeast
    each covariate is a group, so its only zeros with an interval are those of falsely selected
    blocks, which look large by chance.
    """
    sparse = {"shares": (0.3, 0.1), "pattern": "sparse"}
    for rows in ("plain", "clusters", "a series", "gaps"):
        yield Planted(150, (100, 10, 0.2), 3, rows=rows, **sparse).cells(run, 40, _coefficients_run)
    yield Planted(60, (400, 40, 0.2), 5, (0.3, 0.2, 0.2), 0.2).cells(run, 20, _coefficients_run)
    for name, n in REAL_ROWS.items():
        yield Planted(n, name, 5, (0.4, 0.2), 0, "sparse").cells(run, 30, _coefficients_run)
        yield Planted(n, name, 5, (0.2, 0.2), 0.3).cells(run, 15, _coefficients_run)


def _confounded_run(rng, n, p, size, count, correlation, weak):
    close = (count + 1) * size
    x, alike = rng.standard_normal((n, p)), np.tile(rng.standard_normal((n, size)), count + 1)
    x[:, :close] = np.sqrt(1 - correlation) * x[:, :close] + np.sqrt(correlation) * alike
    coef = np.r_[[5.0] * size, [1.7] * (weak * size), [0.0] * (p - (weak + 1) * size)]
    coef /= np.sqrt(n * (1 - correlation)) * size**0.25
    model = nbs.NBS(x @ coef + rng.standard_normal(n), x, None, np.arange(p) // size)
    selection = model.select()
    if not selection.mask[0, 0]:
        return {"selected": False}
    found = {"selected": True}
    for name, background in (("coverage", "auto"), ("`background=False`", False)):
        table = model.fit(selector=selection, background=background, lam=0.1).summary_frame()
        found[name] = covered(table[table.covariate_group == 0], coef[0])
    return found


def missed_confounders(run):
    """A clear effect beside weak ones that were missed

    The first group is clear. Others resemble it, and some of those have about the effect that a
    test just misses. Coverage is that of the clear group's coefficients, where it was selected.
    `background=False` is least squares on the selected groups, as in `lm` after a selection.
    """
    names = "rows", "covariates", "group size", "similar groups", "correlation", "weak groups"
    for design in (
        (200, 5, 1, 4, 0.8, 1),
        (60, 10, 1, 9, 0.5, 3),
        (100, 400, 5, 3, 0.6, 3),
        (120, 200, 5, 39, 0.4, 10),
    ):
        count = 200 if design[2] == 1 else 60
        yield dict(zip(names, design, strict=True)) | run.cells(count, _confounded_run, *design)


def _narrow_run(rng, design, real):
    model, _, coef, (k,), _ = design.draw(rng, real)
    selection = model.select()
    found = {"selected": selection.selected.loc[k, 0]}
    for mode in ("auto", "conditional") if found["selected"] else ():
        res = model.fit(selector=selection, inference=mode, lam=0.1)
        table = res.block(k, 0).summary_frame().dropna()
        true = coef[table.covariate.to_numpy(int), table.response.to_numpy(int)]
        found[f'coverage, `"{mode}"`'] = covered(table, true)
        found[f'estimate over truth, `"{mode}"`'] = table.estimate @ true, true @ true
    return found


def narrow_selection(run):
    """Blocks that were barely selected

    One weak block is planted, and its entries count in the runs that select it. Those are the runs
    in which noise made it look large. The default, `"auto"`, does not allow for that, and
    `inference="conditional"` does.
    """
    yield Planted(100, (20, 1, 0), 1, (0.05,)).cells(run, 500, _narrow_run)
    yield Planted(100, (50, 5, 0), 1, (0.08,)).cells(run, 300, _narrow_run)
    yield Planted(100, (50, 5, 0), 3, (0.04,)).cells(run, 150, _narrow_run)


def _shares_run(rng, design, real):
    model, keywords, _, chosen, truth = design.draw(rng, real)
    res = model.fit(lam=0.1, **keywords)
    table = res.anova().set_index("covariate_group").drop("residual")
    selected = res.selected.index[res.selected[0]].to_numpy(int)
    true = {k: truth[k] for k in selected} | {"background": np.delete(truth, selected).sum()}
    true = np.array([true[k] for k in table.index])
    holds = (table.share_low <= true) & (true <= table.share_high)
    first, rest = table.index == chosen[0], table.index == "background"
    return {
        "first block: selected": first.any(),
        "bias": ((table.share - true)[first].sum(), first.sum()),
        "coverage": (holds[first].sum(), first.sum()),
        "other blocks: coverage": (holds[~first & ~rest].sum(), (~first & ~rest).sum()),
        "background: coverage": (holds[rest].sum(), rest.sum()),
    }


def shares(run):
    """Shares of variance

    The intervals of `anova()`, on designs like those above. A block counts where it was selected,
    so one that is only sometimes selected is overstated. "Positive" effects all have one sign,
    which correlated groups make hard to part from a background.
    """
    for design in (
        Planted(60, (100, 5, 0), 1, background=0.3),
        Planted(100, (200, 40, 0), 5),
        Planted(100, (200, 10, 0.3), 5, background=0.3, pattern="positive"),
        Planted(1000, (20, 5, 0.3), 3, background=0.02),
        Planted(150, (100, 5, 0), 3, rows="clusters"),
        Planted(150, (100, 5, 0), 3, background=0.2, rows="a series"),
        Planted(64, "liver_toxicity", 3, pattern="sparse"),
        Planted(118, "Arabidopsis", 3, pattern="sparse"),
        Planted(40, "nutrimouse", 3, background=0.3),
        Planted(270, "spls_yeast", 3, background=0.3),
    ):
        yield design.cells(run, 50, _shares_run)


TABLES = methods, coefficients, missed_confounders, narrow_selection, shares
