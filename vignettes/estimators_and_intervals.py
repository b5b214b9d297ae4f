# %% [markdown]
# # Estimators and intervals
#
# **The blocks are selected. Which estimator should fill them, and what do its intervals mean?**
#
# The data is simulated: 150 rows, 200 correlated covariates and 40 responses, in groups of 10.
# Within a true block, 70 % of the entries are zero. The noise has variance 9, which is the lowest
# test error that any method can expect.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import nbsmodels as nbs

design = {"q": 40, "x_sizes": 10, "y_sizes": 10, "zeros": 0.7, "rho": 0.8, "noise_sd": 3}
sim = nbs.datasets.make_blocks(**design, n_test=2000)
model = nbs.NBS.from_formula(sim.formula, sim.data)
selection = model.select()
print("The selection is exactly the truth:", (selection.selected == sim.blocks).all(axis=None))

# %% [markdown]
# Nothing acts outside those blocks, so the fits below find no
# [background](../docs/prediction.md), and each is the paper's estimator.

# %% [markdown]
# ## One selection, several estimators

# %%
fits = {
    "lasso without selection": model.fit(selector="none"),
    "nbslasso": model.fit("nbslasso", selector=selection),
    "relaxed": model.fit("relaxed", selector=selection),
    "ols": model.fit("ols", selector=selection),
    "ols, joint": model.fit("ols", selector=selection, joint=True),
    "lasso_subset": model.fit("lasso_subset", selector=selection),
    "lasso_subset, joint": model.fit("lasso_subset", selector=selection, joint=True),
}


def assess(res):
    kept, true = res.params.drop("Intercept") != 0, sim.coef != 0
    return {
        "test MSE": ((res.predict(sim.test) - sim.test[sim.Y.columns]) ** 2).mean(axis=None),
        "false entries": (kept & ~true).sum().sum(),
        "missed entries": (~kept & true).sum().sum(),
    }


table = pd.DataFrame([assess(res) for res in fits.values()], index=list(fits))
print(table.round(1))

# %% [markdown]
# This is one data set, so small differences mean little. The large ones have reasons:
#
# - Selecting blocks first lowers the lasso's error, because most irrelevant columns are gone.
# - `nbslasso`, the default, misses few entries and keeps many false ones. `relaxed` prunes them at
#   about the same error, and loses more true entries. Use it when the list of entries is the
#   result.
# - `ols` and `lasso_subset` fit each block as if the others were absent, as the paper defines them,
#   and predict badly when a response has several blocks. `joint=True` mends that.
#
# ## `params` is not the centre of the interval
#
# The lasso shrinks, so a least-squares error around its value would be wrong. The interval
# surrounds `estimates`, by default least squares on all covariates of the selected blocks.


# %% Errors of the lasso's coefficients and of the intervals' centres
def with_truth(res, sim):
    truth = sim.coef.stack().rename("truth")
    return res.summary_frame().join(truth, on=["covariate", "response"])


effects = with_truth(fits["nbslasso"], sim).query("truth != 0")
excess = effects[["coef", "estimate"]].div(effects["truth"], axis=0).sub(1)
excess = excess.mul(effects["truth"].abs(), axis=0)
axes = excess.plot.hist(bins=30, histtype="step", linewidth=2, figsize=(7, 3.5))
axes.axvline(0, color="grey")
axes.set(xlabel="error of the true effects (negative: towards zero)", ylabel="entries")
plt.tight_layout()
plt.show()
print(excess.mean().round(2).to_string())

# %% [markdown]
# `coef`, the entry of `params`, is pulled towards zero. `estimate` is centred on the truth.
#
# ## Do the 95 % intervals cover?
#
# Draw 10 data sets, run the whole procedure on each, and count.

# %%
frames = []
for seed in range(10):
    draw = nbs.datasets.make_blocks(**design, random_state=seed)
    chosen = nbs.select(draw.formula, draw.data)
    for inference in ("blocks", "debiased", "split", "support"):
        # A split fit makes its own selection, on a part of the rows.
        selector = "calibrated" if inference == "split" else chosen
        res = nbs.fit(draw.formula, draw.data, selector=selector, inference=inference)
        frames.append(with_truth(res, draw).assign(inference=inference))

entries = pd.concat(frames, ignore_index=True)
entries["covers"] = entries["truth"].between(entries["ci_low"], entries["ci_high"])
entries["kind"] = entries["truth"].eq(0).map({True: "covers a zero", False: "covers an effect"})
entries["width"] = entries["ci_high"] - entries["ci_low"]
coverage = entries.pivot_table("covers", "inference", "kind")
coverage["median width"] = entries.groupby("inference")["width"].median()
print(coverage.round(3))

# %% [markdown]
# | `inference=` | the interval comes from | here |
# |---|---|---|
# | `"blocks"` | least squares on the selected blocks | close to 95 % |
# | `"debiased"` | the lasso, with its bias corrected | close to 95 % |
# | `"split"` | rows that took no part in the selection | close to 95 %, and the widest |
# | `"support"` | least squares on the non-zero entries | the narrowest; excludes too many zeros |
#
# `"support"` fails because a false entry is kept just when noise makes it look large. The same can
# happen to a whole block. The blocks here are strong, which is the easy case: for borderline ones,
# use `"split"` or `"conditional"`. [Validation](../docs/validation/intervals.md) has the
# measured coverage in harder settings.

# %% Checks
assert (selection.selected == sim.blocks).all(axis=None)
assert not any(res.background.any() for res in fits.values())
mse, false, missed = (table[name] for name in table)
assert mse["nbslasso"] < 0.9 * mse["lasso without selection"]
assert abs(mse["relaxed"] / mse["nbslasso"] - 1) < 0.1
assert false["relaxed"] < false["nbslasso"] / 5 and missed["relaxed"] > missed["nbslasso"]
assert missed["nbslasso"] < 0.05 * len(effects) and false["nbslasso"] > 0.5 * len(effects)
assert all(mse[name] > 2 * mse[f"{name}, joint"] for name in ("ols", "lasso_subset"))
assert excess["coef"].mean() < -0.2 and abs(excess["estimate"].mean()) < 0.1
assert (coverage.drop("support").filter(like="covers") - 0.95).abs().max(axis=None) < 0.025
assert coverage.loc["support", "covers a zero"] < 0.9
assert coverage["median width"].agg(["idxmin", "idxmax"]).tolist() == ["support", "split"]
