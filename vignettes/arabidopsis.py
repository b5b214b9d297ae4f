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
alone = model.select("marginal")
print(f"On their own, {alone.selected.sum().sum()} of {alone.selected.size} blocks are associated.")

covariates = df.filter(like="pathway_")
variances = np.linalg.eigvalsh(covariates.corr())
leading_share = variances[-3:].sum() / variances.sum()
neighbours = covariates.corrwith(covariates.shift()).median()
print(f"Share of the covariates' variance in three principal components: {leading_share:.2f}")
print(f"Median correlation of a gene between consecutive arrays: {neighbours:.2f}")

# %% [markdown]
# A few broad patterns run through all the genes, so any pathway predicts any other. The useful
# question is which pathways add something to those patterns.
#
# ## What is not zero, and what stands out
#
# The default tests each block given all the other genes. It answers two questions: is the block
# zero, and does it stand out from the small effects that most pathways have?

# %%
res = model.fit()
shown = ["covariate_group", "response_group", "n_covariates", "q_value", "selected", "stands_out"]
print(res.blocks.head(13)[shown].to_string(index=False, float_format="%.2g"))
for finding in res.selection.findings:
    print(textwrap.fill(finding, 100))

# %% [markdown]
# Eleven blocks are not zero, and three of them stand out. Carotenoid biosynthesis leads, for the
# non-mevalonate genes. That fits the biology: carotenoids are made in the chloroplast, from this
# pathway's products. It has 11 genes, where the largest pathway has 71.
#
# ## How much does each explain?

# %% Shares of variance, with their intervals
shares = res.anova().set_index(["covariate_group", "response_group"])["share"]
res.plot_shares()
plt.show()

# %% [markdown]
# Carotenoid biosynthesis explains about a tenth of its group's variance. In both groups, about half
# of the variance is background: it is spread over pathways that were not selected.
#
# ## Would the list hold?
#
# Neighbouring arrays resemble each other, and the summary says so. What still stands out if runs
# of four arrays count as one? And would other arrays give the same list? Repeat the selection on
# 15 random subsets of 80 % of the rows.

# %% How often subsamples select each block; dots mark the selection on all rows
in_runs = model.select(block_length=4, against="background")
print(in_runs.blocks.head(3)[shown[:-1]].to_string(index=False, float_format="%.2g"))
frequency = model.stability(15, fraction=0.8)
res.plot_stability(frequency, max_groups=12)
plt.show()

# %% [markdown]
# Carotenoid biosynthesis survives both. The blocks behind it pass narrowly, or come and go.
#
# ## What does the short list cost in prediction?
#
# `cross_validate` repeats the selection and the tuning in each fold. Each fold is a run of
# consecutive arrays, so that few held-out arrays have a neighbour among the training rows. The
# error is in units of the responses' variance.

# %%
runs = np.arange(len(df)) * 5 // len(df)
held_out = {
    "default": model.cross_validate(runs),
    "lasso on all genes": model.cross_validate(runs, selector="none"),
    "default, random folds": model.cross_validate(5),
}
errors = pd.DataFrame(
    [(cv.test_mse, cv.std_err, cv.folds["n_blocks"].mean()) for cv in held_out.values()],
    index=list(held_out),
    columns=["test MSE", "std err", "blocks"],
)
print(errors.round(2))

# %% [markdown]
# Nothing, because the background predicts too. Five folds measure the gap only roughly. Random
# folds flatter the fit, since they leave each held-out array's neighbours in the training rows.
#
# ## Conclusions
#
# - Both isoprenoid pathways are co-expressed with much of metabolism. The data does not support a
#   few non-zero blocks with all others zero.
# - Beyond that, carotenoid biosynthesis moves with the non-mevalonate pathway. The other selected
#   blocks are less sure.
# - These are associations across arrays. They do not show that one pathway regulates another.

# %% Checks
assert alone.selected.all(axis=None)
assert df.shape == (118, 39 + 795) and len(model.x_groups) == 56
assert leading_share > 1 / 3 and neighbours > 0.25
carotenoid = "pathway_Carotenoidbiosynthesis", "Y_nonmeva"
assert res.selected.sum().sum() == 11 and res.blocks["stands_out"].sum() == 3
assert tuple(res.blocks.iloc[0, :2]) == carotenoid and 0.07 < shares[carotenoid] < 0.15
assert res.blocks["n_covariates"].iloc[0] == 11 and res.blocks["n_covariates"].max() == 71
assert shares["background"].between(0.4, 0.65).all() and "Neighbouring rows" in str(res.summary())
assert in_runs.selected.loc[carotenoid] and in_runs.selected.sum().sum() <= 2
assert frequency.loc[carotenoid] > 0.8 and frequency[res.selected].stack().median() < 0.7
mse = errors["test MSE"]
assert mse["default, random folds"] < mse["default"] < mse["lasso on all genes"]
