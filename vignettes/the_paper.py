# %% [markdown]
# # The paper's method
#
# **How do Liang and Yang select blocks, and then estimate them?**
#
# The data is simulated from the paper's design: 150 rows, and 10 covariate groups and 10 response
# groups of 20 columns each. A *block* is the matrix of coefficients of one covariate group on one
# response group. Most of the 100 blocks are zero.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import nbsmodels as nbs

sim = nbs.datasets.make_blocks()
model = nbs.NBS.from_formula(sim.formula, sim.data)
selection = model.select(method="paper")

# %% [markdown]
# ## 1. The score
#
# Regress a group of responses on one group of p covariates, and add up the sums of squares over the
# responses. The block's score is
#
# `1 - (p - 1)/(n - p - 1) × unexplained/explained`.
#
# It is near 0 if the group explains what chance would, and near 1 if it explains far more. One
# block is easy to do by hand.

# %%
x, y = sim.data[model.x_groups["X_01"]], sim.data[model.y_groups["Y_07"]]
x, y = (x - x.mean()).to_numpy(), ((y - y.mean()) / y.std()).to_numpy()
fitted = x @ np.linalg.lstsq(x, y, rcond=None)[0]
explained, unexplained = np.sum(fitted**2), np.sum((y - fitted) ** 2)
by_hand = 1 - (20 - 1) / (150 - 20 - 1) * unexplained / explained
print(f"{by_hand:.4f} by hand, {selection.scores.loc['X_01', 'Y_07']:.4f} by nbsmodels")

# %% [markdown]
# ## 2. The threshold
#
# A block is selected if its score exceeds c = 1 - γ. Algorithm 1 estimates how many false blocks
# lie above c by counting the scores below a mirror point, 2c/(c - 1). That count over the number
# selected is the estimated error rate, ER(c). The algorithm takes the lowest c with ER(c) ≤ α.

# %% The scores of true and of zero blocks, with the threshold
print(selection.summary(max_blocks=4))
scores, truth = selection.scores.to_numpy(), sim.blocks.to_numpy()
plt.figure(figsize=(7, 3), layout="constrained")
plt.hist([scores[~truth], scores[truth]], 40, stacked=True, label=["zero blocks", "true blocks"])
plt.axvline(selection.threshold, color="black", label="c of Algorithm 1")
plt.xlabel("score")
plt.ylabel("blocks")
plt.legend()
plt.show()

# %% [markdown]
# The score parts the true blocks from the others with room to spare. Algorithm 1 keeps all the true
# ones, but draws its line low, among the zero blocks; [the next lesson](calibration_lesson.md)
# shows why. Here we can see the gap, so we put γ in it.

# %%
chosen = model.select(gamma=0.5)
print((chosen.selected == sim.blocks).sum().sum(), "of 100 blocks are judged rightly")

# %% [markdown]
# ## 3. The three estimators
#
# | estimator | in each selected block |
# |---|---|
# | `"ols"` | least squares on all its covariates |
# | `"lasso_subset"` | least squares on the covariates that a lasso picks, for wide blocks |
# | `"nbslasso"` | one lasso over all the selected blocks together, with one λ (Algorithm 2) |

# %%
fits = {
    name: model.fit(name, method="paper", gamma=0.5) for name in ("ols", "lasso_subset", "nbslasso")
}
errors = {name: ((fit.params[1:] - sim.coef) ** 2).mean().mean() for name, fit in fits.items()}
print(pd.Series(errors, name="mean squared error").round(4).to_string())

# %% [markdown]
# The first two fit each block apart, so the other true blocks act as noise, and a warning says so.
# NBSlasso fits them together, and is far closer to the truth.
#
# ## 4. The intervals
#
# The paper shows that, in large samples, least squares on the right covariates is normal around the
# truth. So an interval is the estimate ± 1.96 standard errors, on the covariates that were kept.

# %%
print(fits["nbslasso"].summary(max_blocks=3, max_coefs=3))
frame = fits["nbslasso"].summary_frame()
true = sim.coef.stack()[list(zip(frame["covariate"], frame["response"], strict=True))].to_numpy()
covered = pd.Series((frame["ci_low"] <= true) & (true <= frame["ci_high"]))
coverage = covered.groupby(true != 0).mean().rename({True: "true effects", False: "true zeros"})
print(coverage.round(2).to_string())

# %% [markdown]
# The intervals of true effects cover almost as often as they should. A zero that the lasso kept was
# kept because it looked large, so its interval misses more often. The default, `model.fit()`, tests
# each block given the others and takes its intervals from [all of a block's
# covariates](estimators_and_intervals.md).

# %% Checks
assert abs(by_hand - selection.scores.loc["X_01", "Y_07"]) < 1e-9
assert selection.selected.to_numpy()[truth].all() and selection.threshold < scores[~truth].max()
assert chosen.selected.equals(sim.blocks)
assert 10 * errors["nbslasso"] < min(errors["ols"], errors["lasso_subset"])
assert max(0.9, coverage["true zeros"]) < coverage["true effects"] < 0.97
