# %% [markdown]
# # A small experiment, beside lm, anova and MANOVA
#
# **Where the textbook methods apply, does nbsmodels give their answers?**
#
# For a class that knows the analysis of variance. The data is simulated: 36 plants get one of three
# fertilisers and one of two light levels, with six plants in each combination. We measure their
# height, dry mass and leaf area. Fertiliser matters, light matters less, and they do not interact.
#
# The classical results come from statsmodels. Comments give the same calls in R.

# %%
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.multivariate.manova import MANOVA
from statsmodels.stats.anova import anova_lm

import nbsmodels as nbs

rng = np.random.default_rng(0)
plants = pd.DataFrame({"fertiliser": list("abc") * 12, "light": ["dim", "sun"] * 18})
growth = plants["fertiliser"].map({"a": 0, "b": 1.0, "c": 1.6}) + 0.7 * (plants["light"] == "sun")
vigour = rng.normal(0, 0.7, 36)  # makes a plant's three measurements correlated
for trait, mean in {"height": 20, "mass": 8, "area": 12}.items():
    plants[trait] = mean + growth + vigour + rng.normal(0, 0.7, 36)

# %% [markdown]
# ## 1. lm: the coefficients
#
# With no selection and no penalty, nbsmodels is least squares. `joint=True` puts all terms into one
# regression, and `use_t=True` takes Student's law, as `lm` does.

# %%
main = "height ~ fertiliser + light"
lm = smf.ols(main, plants).fit()  # R: lm(height ~ fertiliser + light)
ols = nbs.fit(main, plants, selector="none", estimator="ols", joint=True, use_t=True)

coefficients = pd.DataFrame(
    {
        "lm": lm.params,
        "ours": ols.params["height"].to_numpy(),
        "lm's p": lm.pvalues,
        "our p": ols.pvalues["height"].to_numpy(),
    }
)
print(coefficients.round(4))

# %% [markdown]
# They are the same numbers.
#
# ## 2. anova: one test for each term
#
# A factor is a group of dummy columns, so each term of the formula is a covariate group. With one
# response, a block is then a row of the ANOVA table. Our tests are of type II: each main effect is
# tested given the other, and the interaction given both.

# %%
full = "height ~ fertiliser * light"
f_tests = anova_lm(smf.ols(full, plants).fit(), typ=2)  # R: car::Anova(lm(...))
res = nbs.fit(full, plants)

terms = res.blocks.set_index("covariate_group")[["p_value", "q_value", "selected"]]
terms.insert(0, "F test", f_tests["PR(>F)"])
print(terms.to_string(float_format="{:.2g}".format))

# %% [markdown]
# The verdicts agree. The p-values are not equal, and the smallest differs by a factor of five. The
# F test takes the errors as normal, and gives the other terms fixed coefficients. We use the law of
# permutations, and give the other terms random ones.
# `q_value` also allows for having made three tests, which an ANOVA table does not.
#
# Our `anova()` answers another question: how much does each term explain? Its textbook counterpart
# is ε², which is a term's share of the sum of squares, less what chance would give it.

# %%
squares, df = f_tests["sum_sq"], f_tests["df"]
epsilon = (squares - df * squares["Residual"] / df["Residual"]) / squares.sum()

shares = res.anova().set_index("covariate_group")[["share", "share_low", "share_high"]]
shares.insert(0, "epsilon²", epsilon)
print(shares.dropna().round(2))

# %% [markdown]
# With 36 plants the intervals are wide. A small p-value does not mean that we know the size well.
#
# ## 3. MANOVA: all three responses at once
#
# Now put the three traits into one response group. A block is then a row of the MANOVA table.

# %%
traits = {"size": ["height", "mass", "area"]}
manova = MANOVA.from_formula("height + mass + area ~ fertiliser + light", plants).mv_test()
joint = nbs.fit("size ~ fertiliser + light", plants, groups=traits)
refit = nbs.fit(
    "size ~ fertiliser + light", plants, groups=traits, selector="none", estimator="ols", joint=True
)

table = joint.blocks.set_index("covariate_group")[["p_value"]]
for term in table.index:  # R: car::Manova(lm(cbind(height, mass, area) ~ fertiliser + light))
    classical = manova.results[term]["stat"]["Pr > F"]
    table.loc[term, "Pillai"] = classical["Pillai's trace"]
    table.loc[term, "Hotelling-Lawley"] = classical["Hotelling-Lawley trace"]
    table.loc[term, "wald_test"] = refit.wald_test(block=(term, "size")).pvalue
print(table.map("{:.2g}".format))

# %% [markdown]
# `wald_test` is the Hotelling-Lawley test. Our `p_value` is a relative of Pillai's.
#
# ## 4. Where the textbook stops
#
# MANOVA must invert the responses' covariance matrix, so it needs more residual degrees of freedom
# than responses. Suppose that we had also measured 60 genes, each a little affected by growth.

# %%
genes = growth.to_numpy()[:, None] * rng.normal(0, 0.4, 60) + rng.standard_normal((36, 60))
wide = plants.join(pd.DataFrame(genes).add_prefix("gene."))
many = nbs.select("gene ~ fertiliser * light", wide).blocks.set_index("covariate_group")
print(many[["p_value", "selected"]])

# %% [markdown]
# There is no MANOVA of 60 responses on 36 plants, but our test is made as before. The same holds
# when the covariates outnumber the rows. [Validation](../docs/validation/error-rates.md) compares
# the power and false alarms with those of the classical tests, over many simulated experiments.
#
# ## Exercises
#
# 1. Make `"c"` the reference level of the fertiliser. Which numbers of steps 1 and 2 change?
# 2. Fit step 1 without `joint=True`. Do the coefficients change? Drop five rows, and try again.
#
# There are [worked solutions](solutions.md).

# %% Checks
assert np.allclose(coefficients["lm"], coefficients["ours"])
assert np.allclose(coefficients["lm's p"], coefficients["our p"])
assert 4 < np.exp(np.abs(np.log(terms["p_value"] / terms["F test"])).max()) < 6
assert (terms["selected"] == (terms["F test"] < 0.05)).all()
assert terms.loc["fertiliser", "selected"] and not terms.loc["fertiliser:light", "selected"]
assert len(shares.dropna()) and (shares["share"] - shares["epsilon²"]).abs().max() < 0.07
assert np.allclose(table["wald_test"], table["Hotelling-Lawley"], atol=0)
assert ((table["p_value"] < 0.05) == (table["Pillai"] < 0.05)).all()
assert many.loc["fertiliser", "selected"] and not many.loc["fertiliser:light", "selected"]
