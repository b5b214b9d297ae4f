# %% [markdown]
# # Counts and classes
#
# **Which families of bacteria differ in the cases, whose samples were sequenced more deeply?**
#
# ## Simulated reads
#
# There are 80 people and 24 taxa in four families. The cases have twice as much of the first
# family, and fibre in the diet raises the second. The cases' samples were also sequenced 1.5 times
# as deep, which raises all their counts and means nothing.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import nbsmodels as nbs

rng, n = np.random.default_rng(0), 80
df = pd.DataFrame({"case": np.arange(n) % 2, "fibre": rng.normal(20, 5, n)})
df["age"] = rng.uniform(30, 70, n)
df["depth"] = np.where(df["case"], 1.5, 1.0) * rng.lognormal(9, 0.2, n)
effects = {"lachno": np.log(2) * df["case"], "rumino": 0.08 * (df["fibre"] - 20)}
for family in ("lachno", "rumino", "bacteroid", "prevotella"):
    for taxon in range(6):
        rate = rng.lognormal(-6, 0.7) * np.exp(effects.get(family, 0)) * rng.gamma(4, 0.25, n)
        df[f"Y_{family}.t{taxon}"] = rng.poisson(rate * df["depth"])

# %% [markdown]
# ## Taken as plain numbers, everything differs

# %%
naive = nbs.select("Y_* ~ case + fibre + age", df)
print(naive.selected.loc["case"].to_string())
print(*naive.cautions)

# %% [markdown]
# ## A count model with an offset
#
# The negative binomial family models the log of the mean count. The offset adds the log of the
# depth with a coefficient of 1, so the other coefficients describe counts for each read.

# %%
formula = "Y_* ~ case + fibre + age + offset(log(depth))"
res = nbs.fit(formula, df, family="negative_binomial")
print(res.summary(max_blocks=3, max_coefs=4))

# %% [markdown]
# The two true blocks are left. A `rate_ratio` of 2 for `case` says that a case has twice the count
# of a control at the same depth. The dispersion is near the 0.25 that was simulated.
#
# Deviance residuals should scatter evenly around 0, as they do here.

# %% Deviance residuals of the negative binomial fit
res.plot_residuals()
plt.show()

# %% [markdown]
# If the depth is known only as the sum of the counts, a taxon that blooms lowers the shares of all
# the others. `clr(Y_*) ~ ...` then compares each taxon with the geometric mean of its row; see
# [compositions](../docs/families.md#compositions).
#
# ## A yes-or-no response
#
# Suppose that some of these people fall ill again, the older ones more often. A response may be
# text with two classes. The summary says which is the event, and gives odds ratios.

# %%
chance = 1 / (1 + np.exp(-0.12 * (df["age"] - 50)))
df["relapse"] = np.where(rng.random(n) < chance, "yes", "no")
model = nbs.NBS.from_formula("relapse ~ age + fibre + case", df, family="binomial")
fit = model.fit()
print(fit.summary(max_blocks=3))

# %% [markdown]
# Each year of age multiplies the odds of a relapse by `odds_ratio`; the simulated value is 1.13.
# Predictions are probabilities. `cross_validate` repeats the selection in each fold, and measures
# the deviance of the held-out rows. Guessing one half for everyone would give 1.39.

# %%
people = pd.DataFrame({"age": [35, 50, 65], "fibre": 20, "case": 0})
print(fit.get_prediction(people).summary_frame().round(2))
held_out = model.cross_validate()
print(held_out)

# %% Checks
assert naive.selected.loc["case"].all() and "totals follow case" in naive.cautions[0]
chosen = res.blocks.query("selected")[["covariate_group", "response_group"]].to_numpy().tolist()
assert sorted(chosen) == [["case", "Y_lachno"], ["fibre", "Y_rumino"]]
assert 1.7 < np.exp(res.estimates.loc["case"].mean()) < 2.3
assert 0.2 < res.dispersion.median() < 0.3
assert fit.selected["relapse"].tolist() == [True, False, False]
low, high = fit.conf_int().loc["relapse", "age"]
assert low < 0.12 < high and held_out.test_deviance < 1.3
