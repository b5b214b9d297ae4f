# %% [markdown]
# # Formulas and groups
#
# **How do I say what the groups are, and does the choice change the answer?**
#
# The data is the simulated frame of [getting started](getting_started.md).
# [The manual](../docs/formulas.md) has the whole grammar.
#
# ## Groups from the column names
#
# Build the model first and look at how the formula was read. Nothing is fitted yet.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import nbsmodels as nbs

df = nbs.datasets.make_pathways()
model = nbs.NBS.from_formula("Y_* ~ pathway_* | age + batch", df)
print(model)
print(model.x_groups["pathway_folate"])
by_prefix = model.select()
print(by_prefix)

# %% [markdown]
# ## Groups from a table, or a MultiIndex
#
# Real gene names seldom carry their pathway. Here they are renamed to `gene00`, `gene01` and so on,
# and an annotation table holds the groups. `*` stands for every group of `groups=`, which also
# takes a dict or the path of a GMT file.

# %%
genes = df.filter(like="pathway_").columns
annotation = pd.DataFrame(
    {"group": genes.str.split(".").str[0], "column": [f"gene{i:02}" for i in range(len(genes))]}
)
plain = df.rename(columns=dict(zip(genes, annotation["column"], strict=True)))
by_table = nbs.select("Y_* ~ * | age + batch", plain, groups=annotation)

nested = df.set_axis(df.columns.str.split(".", expand=True), axis=1)
by_level = nbs.select("Y_* ~ pathway_* | age + batch", nested)
print(by_table.selected.equals(by_prefix.selected), by_level.selected.equals(by_prefix.selected))

# %% [markdown]
# All three spellings select the same blocks. A misspelt name is an error, never an empty group:

# %%
try:
    nbs.select("Y_meva ~ pathway_stero", df)
except nbs.FormulaError as error:
    complaint = str(error)
print(complaint)

# %% [markdown]
# ## Adjusters or candidates
#
# After `|`, age and batch are in the model whatever the data says. Before it, they compete like any
# group. A spline and a categorical column are one group each, selected or dropped as a whole.

# %%
model = nbs.NBS.from_formula("Y_* ~ pathway_* + bs(age, df=4) + batch", df)
candidates = model.select().blocks.set_index("covariate_group").loc[["bs(age, df=4)", "batch"]]
shown = ["response_group", "n_covariates", "q_value", "selected"]
print(candidates[shown].to_string(float_format="%.2g"))

# %% [markdown]
# Both truly affect every response, and all four blocks are found. A smaller effect could be missed,
# so a variable that must be controlled for belongs after `|`.
#
# ## The grouping is part of the question
#
# Merge carotenoid, which has an effect, with chlorophyll, which has none. Then go the other way and
# make every gene its own group: `.` stands for each other column.

# %% Selected blocks with two pathways merged
merged = nbs.fit(
    "Y_* ~ group(pathway_carotenoid, pathway_chlorophyll, name='pigments')"
    " + pathway_* - pathway_carotenoid - pathway_chlorophyll | age + batch",
    df,
)
merged.plot_blocks()
plt.show()

# %%
by_gene = nbs.select("Y_* ~ . | age + batch", df)
print(by_gene)

# %% [markdown]
# `pigments` is selected, and rightly: a selected block says that *some* of its coefficients are
# non-zero, not which. Single genes give a finer answer, from 88 tests in place of 16. Here they
# work well: the ten selected genes are the ten with true effects. But each gene must now stand on
# its own evidence, and that of the weakest is far slighter than its pathway's. The score
# is undefined for a group of one; the p-value is not.
#
# Choose the groups from what you know and what you want to report, before you see the result.
# Trying groupings until one is selected voids the error control.

# %% Checks
assert by_table.selected.equals(by_prefix.selected) and by_level.selected.equals(by_prefix.selected)
assert "pathway_stero" in complaint
assert candidates["selected"].all()
assert merged.selected.loc["pigments", "Y_nonmeva"] and len(merged.selected) == 7
assert by_gene.selected.size == 88 and by_gene.scores.isna().all(axis=None)
true_genes = {"sterol": 3, "glycolysis": 2, "carotenoid": 3, "calvin": 2}
found = by_gene.blocks.query("selected").set_index("covariate_group")["q_value"]
assert sorted(found.index) == sorted(
    f"pathway_{name}.g{i + 1}" for name, count in true_genes.items() for i in range(count)
)
assert found.max() > 1e-3 and by_prefix.blocks.query("selected")["q_value"].max() < 1e-5
