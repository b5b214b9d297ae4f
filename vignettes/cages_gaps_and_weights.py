# %% [markdown]
# # Cages, gaps and weights
#
# **Which chromosomes affect which traits, when mice share cages and assays fail?**
#
# The data is simulated, after the pattern of the mice in the R package BGLR. Siblings share a cage,
# so they resemble each other in their genes and, through the cage, in their traits. Body traits are
# complete, but a quarter of the blood values are missing. Some mice were measured once, and others
# four or nine times, of which we have the mean.
#
# In truth, chromosome 2 affects the body traits and chromosome 7 the lipids. Nothing affects the
# liver traits.

# %%
import numpy as np
import pandas as pd

import nbsmodels as nbs

rng, n_cages = np.random.default_rng(0), 100
cage = np.repeat(np.arange(n_cages), rng.integers(2, 8, n_cages))
n = len(cage)

parents = rng.binomial(2, 0.4, (2, n_cages, 50))
markers = [f"chr{c}.m{m}" for c in range(1, 11) for m in range(1, 6)]
genes = pd.DataFrame(rng.binomial(1, parents[:, cage] / 2).sum(axis=0), columns=markers)

traits = [f"Y_{kind}.{i}" for kind in ("body", "lipid", "liver") for i in (1, 2, 3)]
truth = pd.DataFrame(0.0, markers, traits)
truth.loc["chr2.m1":"chr2.m5", "Y_body.1":"Y_body.3"] = rng.choice([-0.15, 0.15], (5, 3))
truth.loc["chr7.m1":"chr7.m5", "Y_lipid.1":"Y_lipid.3"] = rng.choice([-0.15, 0.15], (5, 3))

repeats = rng.choice([1, 4, 9], n)
noise = (
    0.7 * rng.normal(size=(n_cages, 9))[cage] + rng.normal(size=(n, 9)) / repeats[:, None] ** 0.5
)
y = (genes @ truth + noise).mask(rng.random((n, 9)) < np.repeat([0, 0.25, 0.25], 3))
mice = y.join(genes).assign(cage=cage, repeats=repeats, sex=rng.choice(["F", "M"], n))
formula = "Y_* ~ chr* | sex"


def found(selection):
    blocks = selection.blocks.query("selected")
    return sorted(blocks["covariate_group"] + " -> " + blocks["response_group"])


# %% [markdown]
# ## Use the rows that each trait has
#
# By default a mouse that lacks any trait is dropped for all of them.

# %%
complete = nbs.select(formula, mice, cluster="cage")
shown = ["covariate_group", "response_group", "p_value", "selected"]
print(f"{complete.nobs} of {n} mice", complete.blocks[shown].head(3), sep="\n")

# %% [markdown]
# With `missing="available"`, each trait uses every mouse that has it.

# %%
model = nbs.NBS.from_formula(formula, mice, missing="available")
available = model.select(cluster="cage")
print(f"{available.nobs} of {n} mice", available.blocks[shown].head(3), sep="\n")

# %% [markdown]
# ## Say that cages are clusters
#
# Without `cluster=`, siblings count as independent witnesses, and a cage's luck passes for the
# effect of its genes. Testing each block on its own then selects most of the 30 blocks. The
# default selector is misled too, though less.

# %%
counts = {
    (selector, "cages" if cluster else "independent mice"): len(
        found(model.select(selector, cluster=cluster))
    )
    for selector in ("calibrated", "marginal")
    for cluster in (None, "cage")
}
print(pd.Series(counts).unstack())

# %% [markdown]
# ## Weigh the mice
#
# A mean of nine measurements is more precise than a single one, so the number of repeats is a
# natural weight. It is not the exact precision, since repeats do not average out the cage.
# Clustered errors do not need it to be.

# %%
res = model.fit(cluster="cage", weights="repeats")
print(res.summary(max_coefs=5))

# %% [markdown]
# Each trait's errors come from its own mice. Taking those as independent makes them too small.

# %%
naive = model.fit(selector=res.selection, weights="repeats")
errors = {"cages": res.bse, "independent mice": naive.bse}
mean_error = pd.Series({name: np.nanmean(bse.loc[markers]) for name, bse in errors.items()})
print(res.nobs_by_response.to_dict())
print(mean_error.round(3))

# %% [markdown]
# ## Give each cage a random intercept
#
# `cluster=` left the estimates alone. `(1|cage)` changes the model: each cage gets a level of its
# own for each trait. Siblings are then compared mostly with each other, which is more precise, and
# the weights are exact, since they now describe only the noise within a cage.

# %%
mixed = nbs.fit("Y_* ~ chr* + (1|cage) | sex", mice, missing="available", weights="repeats")
print(found(mixed.selection))
print(np.sqrt(mixed.variance_components.iloc[:, ::3]).round(2))
mean_error["random intercept"] = np.nanmean(mixed.bse.loc[markers])
print(mean_error.round(3))

# %% [markdown]
# The third block is false. Error control keeps false blocks rare; it does not rule them out.
# The table has standard deviations. The truth is 0.7 for the cages, and 1 for one measurement.
#
# ## Conclusions
#
# - `missing="available"` keeps the mice that `"drop"` loses, and has far stronger evidence.
# - `cluster=` reaches the selection, the folds and the standard errors. Without it, tests of single
#   blocks find false ones, and the intervals are too narrow.
# - A [random intercept](../docs/dependent-rows.md) assumes more, and has smaller errors. It also
#   says how much the cages differ.
# - The gaps here are accidents. If an assay fails because the value is extreme, no choice of
#   `missing=` removes the bias. [Weights, gaps and subsets](../docs/designs.md) has the details.

# %% Checks
TRUE = ["chr2 -> Y_body", "chr7 -> Y_lipid"]
assert complete.nobs < n / 4
assert available.blocks["p_value"].iloc[1] < complete.blocks["p_value"].iloc[0] / 10
assert found(available) == found(res.selection) == TRUE
assert found(mixed.selection) == [*TRUE, "chr9 -> Y_lipid"]
assert counts["marginal", "independent mice"] > 15
assert counts["marginal", "cages"] <= 3
assert mean_error["cages"] > 1.2 * mean_error["independent mice"]
assert mean_error["random intercept"] < 0.8 * mean_error["cages"]
assert np.allclose(np.sqrt(mixed.variance_components.mean(axis=1)), [0.7, 1], atol=0.07)
