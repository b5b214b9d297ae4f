# %% [markdown]
# # The Arabidopsis isoprenoid genes
#
# **Which metabolic pathways move together with the two isoprenoid pathways?**
#
# Plants make the precursors of isoprenoids by two routes: the mevalonate pathway in the cytosol and
# the non-mevalonate pathway in the chloroplast. Wille et al. (Genome Biology 5:R92, 2004) give the
# expression of their 39 genes, and of 56 other pathways, on 118 microarrays. Liang and Yang analyse
# the same data; see [the paper's studies](../docs/paper.md).
#
# ## Get the data
#
# The first call downloads two files (0.7 MB) and checks them. Offline, name their folder in
# `$NBSMODELS_DATA`; [the data page](../data/README.md) has the source. Intensities are logged.

# %%
import textwrap

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import nbsmodels as nbs

df = nbs.datasets.load_isoprenoid()
model = nbs.NBS.from_formula("Y_meva + Y_nonmeva ~ pathway_*", df)
print(model)

# %% [markdown]
# ## Everything is associated

# %%
default = model.select()
print(f"{default.selected.sum().sum()} of {default.selected.size} blocks are selected.")
print(textwrap.fill(" ".join(default.findings), 100))

# %% [markdown]
# On its own, every pathway is associated with both response groups. 118 rows cannot separate 795
# columns, so most of the selected blocks could not be tested against the others. Two features of
# the data help to explain this:

# %%
covariates = df.filter(like="pathway_")
variances = np.linalg.eigvalsh(covariates.corr())
leading_share = variances[-3:].sum() / variances.sum()
neighbours = covariates.corrwith(covariates.shift()).median()
print(f"Share of the covariates' variance in three principal components: {leading_share:.2f}")
print(f"Median correlation of a gene between consecutive arrays: {neighbours:.2f}")

# %% [markdown]
# A few broad patterns run through the genes, so one pathway can stand in for another. Also,
# neighbouring arrays resemble each other. The p-values assume independent rows, so they are likely
# to be too small here; below they serve to rank and to stop, not to prove.
#
# ## Ask for a short list
#
# `"stepwise"` adds, for each response group, the pathway with the strongest evidence given those
# already in.

# %%
res = model.fit(selector="stepwise")
chosen = res.blocks.query("selected").sort_values(["response_group", "step"])
shown = ["response_group", "step", "covariate_group", "n_covariates", "r_squared_part"]
print(chosen[shown].round(2).to_string(index=False))

# %% [markdown]
# Phytosterol biosynthesis enters first for the mevalonate genes, and the Calvin cycle for the
# non-mevalonate genes. Would other arrays give the same list? Repeat the selection on 100 random
# subsets of 80 % of the rows.

# %% How often subsamples select each block; dots mark the selection on all rows
frequency = model.stability(100, fraction=0.8, selector="stepwise")
res.plot_stability(frequency, max_groups=12)
plt.show()

# %% [markdown]
# Only in part. No block is chosen in 90 % of the subsets, although they share most of their rows.
# The Calvin cycle recurs in most. For the mevalonate genes, glycerolipid metabolism is not on the
# list, yet is chosen at least as often as phytosterol biosynthesis.
#
# ## What does the short list cost in prediction?
#
# `cross_validate` repeats the selection and the tuning in each fold. Each fold is a run of
# consecutive arrays, so that few held-out arrays have a neighbour among the training rows. The
# error is in units of the responses' variance.

# %%
runs = np.arange(len(df)) * 5 // len(df)
held_out = {
    "stepwise": model.cross_validate(runs, selector="stepwise"),
    "default": model.cross_validate(runs),
    "ridge on all genes": model.cross_validate(runs, selector="none", l1_ratio=0),
    "stepwise, random folds": model.cross_validate(5, selector="stepwise"),
}
errors = pd.DataFrame(
    [(cv.test_mse, cv.std_err, cv.folds["n_blocks"].mean()) for cv in held_out.values()],
    index=list(held_out),
    columns=["test MSE", "std err", "blocks"],
)
print(errors.round(2))

# %% [markdown]
# The short list predicts with a small share of the default's blocks, at a higher error. Ridge,
# which selects nothing, does best, as one would expect if the signal is spread over many genes.
# Five folds measure these gaps only roughly. Random folds make stepwise selection look much better
# than consecutive ones do.
#
# ## Conclusions
#
# - Both isoprenoid pathways are co-expressed with much of metabolism. The data does not support a
#   few non-zero blocks with all others zero.
# - A few pathways give a compact description, led by phytosterol biosynthesis for the mevalonate
#   genes and the Calvin cycle for the others. It is one of several such descriptions.
# - For prediction alone, keep all the genes.
# - These are associations across arrays. They do not show that one pathway regulates another.

# %% Checks
assert model.select("marginal").selected.all(axis=None)
assert (default.blocks.query("selected")["verdict"] == "marginal").mean() > 0.5
assert df.shape == (118, 39 + 795) and len(model.x_groups) == 56
assert leading_share > 1 / 3 and neighbours > 0.25
assert chosen.query("step == 1")["covariate_group"].tolist() == [
    "pathway_Phytosterolbiosynthesis",
    "pathway_Calvincycle",
]
assert frequency.max(axis=None) < 0.9 and frequency.loc["pathway_Calvincycle", "Y_nonmeva"] > 0.5
meva = frequency["Y_meva"]
assert meva["pathway_Glycerolipidmetabolism"] >= meva["pathway_Phytosterolbiosynthesis"]
assert not res.selected.loc["pathway_Glycerolipidmetabolism", "Y_meva"]
mse = errors["test MSE"]
assert mse["ridge on all genes"] < mse["default"] < mse["stepwise"] < 0.9
assert mse["stepwise, random folds"] < 0.85 * mse["stepwise"]
assert errors.loc["stepwise", "blocks"] <= errors.loc["default", "blocks"] / 4
