# %% [markdown]
# # Getting started
#
# **Which of eight pathways drive which of two groups of genes?**
#
# The data is simulated, so the answer can be checked. Sterol and glycolysis drive the responses
# `Y_meva`; carotenoid and, weakly, calvin drive `Y_nonmeva`. Chlorophyll has no effect, but is
# correlated with carotenoid. The names are borrowed from biology and the numbers are invented.

# %%
import matplotlib.pyplot as plt

import nbsmodels as nbs

df = nbs.datasets.make_pathways()
print(df[["Y_meva.m1", "Y_meva.m2", "pathway_sterol.g1", "age", "batch"]].head(3))

# %% [markdown]
# ## Fit
#
# Every term of the formula is a group of columns. `Y_meva` takes all columns with that prefix, and
# `pathway_*` makes one group of each pathway. The terms after `|` are always in the model. A
# *block* holds the coefficients of one covariate group on one response group, so there are 8 × 2.

# %%
res = nbs.fit("Y_meva + Y_nonmeva ~ pathway_* | age + batch", data=df)
print(res.summary(max_coefs=4))

# %% [markdown]
# The four selected blocks are the four true ones. `q_value` is a block's p-value adjusted for the
# 16 tests; the default aims to keep the expected share of false blocks among the selected below
# 5 %. `share` shows that calvin, though clearly present, matters least.

# %% Block scores, with a dot on each selected block
res.plot_blocks("score")
plt.show()

# %% [markdown]
# Scores alone would mislead. Folate has no effect, but a group of three genes can score 0.5 by
# chance. And chlorophyll scores high on `Y_nonmeva`, yet has no dot. The score looks at one group
# at a time. The verdict also allows for the other selected groups, and chlorophyll adds nothing to
# carotenoid:

# %%
blocks = res.blocks.set_index(["response_group", "covariate_group"]).loc["Y_nonmeva"]
pair = blocks.loc[["pathway_carotenoid", "pathway_chlorophyll"]]
print(pair[["score", "marginal_p_value", "p_value", "selected"]].to_string(float_format="%.2g"))

# %% [markdown]
# ## Look inside a block

# %% Coefficients of the sterol genes on the first response
print(res.block("pathway_sterol", "Y_meva").params.round(2))
res.plot_coefficients("Y_meva.m1", block=("pathway_sterol", "Y_meva"))
plt.show()

# %% [markdown]
# The large coefficients all belong to g1, g2 and g3, the only sterol genes with true effects. The
# lasso also keeps some small false ones, so a non-zero entry is no finding by itself: read its
# interval. On `Y_meva.m1` the true effects are 1.0 for g1 and 0.6 for g3, and both lie in their
# intervals. The crosses are the shrunken values in `params`; the intervals surround a
# least-squares refit, `estimates`.
#
# ## Predict

# %%
new = nbs.datasets.make_pathways(n=2000, random_state=1)
predicted = res.predict(new)
observed = new[predicted.columns]
new_r_squared = (1 - ((observed - predicted) ** 2).mean() / observed.var()).mean()
print(f"Mean R-squared: {res.rsquared.mean():.2f} in training, {new_r_squared:.2f} on new rows")

# %% [markdown]
# The training figure flatters the fit. Without new rows, `NBS.cross_validate` estimates the other.
#
# Next: [formulas and groups](formulas_and_groups.md), or
# [estimators and intervals](estimators_and_intervals.md).

# %% Checks
chosen = res.blocks.query("selected").set_index("covariate_group")
assert sorted(chosen["response_group"].items()) == [
    ("pathway_calvin", "Y_nonmeva"),
    ("pathway_carotenoid", "Y_nonmeva"),
    ("pathway_glycolysis", "Y_meva"),
    ("pathway_sterol", "Y_meva"),
]
assert chosen["r_squared_part"].idxmin() == "pathway_calvin" and chosen["q_value"].max() < 1e-3
bystander = pair.loc["pathway_chlorophyll"]
assert bystander["score"] > 0.7 and bystander["marginal_p_value"] < 1e-4
assert bystander["p_value"] > 0.05
assert 0 < res.block("pathway_sterol", "Y_meva").params.iloc[3:].abs().max(axis=None) < 0.25
for gene, effect in {"g1": 1.0, "g3": 0.6}.items():
    low, high = res.conf_int().loc[("Y_meva.m1", f"pathway_sterol.{gene}")]
    assert low < effect < high
assert abs(res.scores.loc["pathway_folate", "Y_meva"] - 0.5) < 0.05
assert new_r_squared < res.rsquared.mean()
