# %% [markdown]
# # Time series: what leads the US economy?
#
# **Whose past year helps to predict real activity, inflation and the interest rate?**
#
# The data is statsmodels' `macrodata`: US quarters from 1959 to 2009, from the Federal Reserve Bank
# of St. Louis and the Bureau of Labor Statistics. The four lags of a series form one covariate
# group, so a selected block is a lead in Granger's sense. It is not a causal effect.
#
# ## Build the lagged groups
#
# Trending levels would all seem related, so use annualised growth rates in percent, and changes.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import TimeSeriesSplit
from statsmodels.datasets import macrodata

import nbsmodels as nbs

raw = macrodata.load_pandas().data
raw.index = pd.period_range("1959Q1", periods=len(raw), freq="Q")
levels = {
    "realgdp": "gdp",
    "realcons": "consumption",
    "realinv": "investment",
    "realgovt": "government",
    "realdpi": "income",
    "m1": "money",
    "cpi": "inflation",
}
now = 400 * np.log(raw[list(levels)]).diff().rename(columns=levels)
now = now.assign(rate=raw["tbilrate"].diff(), unemployment=raw["unemp"].diff())
past = {f"past_{name}.{lag}": now[name].shift(lag) for name in now for lag in range(1, 5)}
df = now.assign(**past).dropna()

activity = ["gdp", "consumption", "investment", "unemployment"]
model = nbs.NBS.from_formula("activity + inflation + rate ~ past_*", df, {"activity": activity})
print(model)

# %% [markdown]
# ## Quarters are not independent
#
# The default p-values treat rows as independent, but calm and turbulent years come in spells.
# `block_length=` allows for any dependence within a run of consecutive quarters, and for a smooth
# trend. No length is the right one, so try several and report them all.

# %%
selections = {"independent": model.select()}
selections |= {f"runs of {length}": model.select(block_length=length) for length in (4, 8, 12)}
verdicts = pd.DataFrame({name: each.selected.stack() for name, each in selections.items()})
print(verdicts[verdicts.any(axis=1)])

# %% [markdown]
# One block holds throughout: activity follows past consumption. Inflation follows its own past in
# most columns. Runs cost it much evidence, because the test first removes a response's correlation
# from one quarter to the next, and that is the very effect. The other blocks depend on the
# assumption about dependence, and should not be reported as findings.
#
# ## How large are the effects?
#
# Fit the blocks together by least squares. HAC (Newey-West) errors allow for changing variance and
# autocorrelation. They reach the selection too: seven lags imply runs of eight quarters, so one
# call selects and estimates under the same assumption.

# %% Effects of past consumption growth on investment growth, with HAC intervals
res = model.fit("ols", joint=True, cov_type="HAC", cov_kwds={"maxlags": 7})
classical = model.fit("ols", joint=True, selector=res.selection)
print(res.selection.notes[-1])

lags = [f"past_consumption.{lag}" for lag in range(1, 5)]
effects = pd.DataFrame(
    {
        "coef": res.params.loc[lags, "investment"],
        "HAC error": res.bse.loc[lags, "investment"],
        "classical error": classical.bse.loc[lags, "investment"],
    }
)
print(effects.round(2))
res.plot_coefficients("investment", block=("past_consumption", "activity"))
plt.show()

# %% [markdown]
# One more point of consumption growth is followed by 3 to 4 more points of investment growth in
# the next quarter, with the other selected series held fixed. The interval is wide, and it takes
# the selection as given.
#
# ## Would it have forecast?
#
# Random folds would train on the future. `TimeSeriesSplit` trains on earlier quarters only: here it
# holds out five periods of five years, from late 1984, and predicts one quarter ahead. The first
# argument makes the held-out folds; `cv=` tunes the penalty inside each. One rival involves no
# search: each response group gets the lags of its own series, given as a boolean frame.

# %% Held-out R-squared of five forecasting rules
own = pd.DataFrame(False, res.selected.index, res.selected.columns)
for group, names in model.y_groups.items():
    own.loc[[f"past_{name}" for name in names], group] = True

rules = {
    "selected blocks and background": {"block_length": 8},
    "selected blocks alone": {"block_length": 8, "background": False},
    "all blocks, lasso": {"selector": "none"},
    "all blocks, least squares": {"selector": "none", "estimator": "ols", "joint": True},
    "own lags, lasso": {"selector": own},
}
folds, tuning = TimeSeriesSplit(5, test_size=20), TimeSeriesSplit(4)
held_out = {name: model.cross_validate(folds, cv=tuning, **rule) for name, rule in rules.items()}
r_squared = pd.DataFrame({name: cv.rsquared for name, cv in held_out.items()}).T
r_squared["mean"] = r_squared.mean(axis=1)
print(r_squared.round(2))

# %% [markdown]
# The warning concerns given blocks. The own lags were not chosen from these rows, so it does no
# harm.
#
# An R² below 0 is worse than the training mean. Least squares on all 36 lags overfits badly. The
# selected blocks alone forecast better than the plain lasso, though not as well as the own lags.
#
# **Here the default's [background](../docs/prediction.md) does harm.** It gives every lag a small
# coefficient, which pays when new rows resemble the old ones. These do not: the folds learn from
# the turbulent years before 1984, and forecast the calm ones after. One relation shows the cost:

# %%
with_inflation = own.copy()
with_inflation.loc["past_inflation", "activity"] = True
added = model.cross_validate(folds, cv=tuning, selector=with_inflation).rsquared
print("R-squared from own lags and past inflation:", added[activity].round(2).to_dict())

# %% [markdown]
# Adding past inflation to the own lags lowers their skill for GDP and removes it for consumption.
# That suggests a relation which did not carry over from the earlier decades. The check was chosen
# after seeing the result, so it is no proof.

# %% [markdown]
# ## Conclusions
#
# - Past consumption leads real activity under every treatment of dependence that was tried.
# - A lead found in one period need not forecast the next. Error control does not guard against
#   relations that change; time-ordered folds reveal the cost. Before you forecast, use them to
#   compare the default with `background=False`.
# - The figures are as revised by 2009. A forecaster at the time had rougher ones.

# %% Checks
assert set(verdicts.index[verdicts.all(axis=1)]) == {("past_consumption", "activity")}
assert verdicts.loc["past_inflation", "inflation"].sum() == 3
assert verdicts.any(axis=1).sum() > 3
assert res.selected.equals(selections["runs of 8"].selected)
assert 3 < effects.loc["past_consumption.1", "coef"] < 4
assert str(held_out["own lags, lasso"].predictions.dropna().index[0]) == "1984Q4"
mean = r_squared["mean"]
assert mean["all blocks, least squares"] < -0.5
assert mean["own lags, lasso"] > mean["selected blocks alone"] > mean["all blocks, lasso"] + 0.05
assert mean["selected blocks and background"] < mean["selected blocks alone"] - 0.1
assert added["gdp"] < r_squared.loc["own lags, lasso", "gdp"] - 0.05
assert added["consumption"] < 0.02 < r_squared.loc["own lags, lasso", "consumption"]
