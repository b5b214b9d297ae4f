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

activity = ["gdp", "investment", "unemployment"]
formula = "activity + inflation + rate ~ past_*"
model = nbs.NBS.from_formula(formula, df, {"activity": activity}, own_lags=4)
print(model)

# %% [markdown]
# `own_lags=4` keeps each response's last four quarters in its model. A group must improve on them
# to be selected. The groups that only repeat a response group's own lags are not tested for it.
#
# ## Quarters are not independent
#
# Own lags remove most of a series' memory. But calm and turbulent years come in spells.
# `block_length=` allows for any dependence within a run of consecutive quarters, and for a smooth
# trend. No length is the right one, so try several and report them all.

# %% The blocks with the smallest p-values
selections = {"independent": model.select()}
selections |= {f"runs of {length}": model.select(block_length=length) for length in (4, 8, 12)}
pvalues = pd.DataFrame({name: each.pvalues.stack() for name, each in selections.items()})
print(pvalues.nsmallest(4, "independent").round(4))
print({name: int(each.mask.sum()) for name, each in selections.items()})

# %% [markdown]
# The strongest evidence is that activity follows past consumption. It is the only
# block that is selected, and only if the quarters' surprises are taken as independent. With runs
# its p-value stays below 0.05, which is too little for the best of some twenty tests.
#
# ## How large are the effects?
#
# Fit that block by least squares, beside the own lags. HAC (Newey-West) errors allow for changing
# variance and autocorrelation.

# %% Effects of past consumption growth on investment growth, with HAC intervals
classical = model.fit("ols", joint=True)
hac = {"cov_type": "HAC", "cov_kwds": {"maxlags": 7}}
res = model.fit("ols", joint=True, selector=classical.selection, **hac)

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
# One more point of consumption growth is followed by about 3 more points of investment growth in
# the next quarter, given investment's own past. The interval takes the selection as given.
#
# ## Would it have forecast?
#
# Random folds would train on the future. `TimeSeriesSplit` trains on earlier quarters only: here it
# holds out five periods of five years, from late 1984, and predicts one quarter ahead. The first
# argument makes the held-out folds; `cv=` tunes the penalty inside each. `rsquared_own_lags` is the
# rival that involves no search: each series' autoregression alone.

# %% Held-out R-squared of four forecasting rules
rules = {
    "selected blocks and background": {"block_length": 8},
    "selected blocks alone": {"block_length": 8, "background": False},
    "all blocks, least squares": {"selector": "none", "estimator": "ols", "joint": True},
}
folds, tuning = TimeSeriesSplit(5, test_size=20), TimeSeriesSplit(4)
held_out = {name: model.cross_validate(folds, cv=tuning, **rule) for name, rule in rules.items()}
r_squared = pd.DataFrame({name: cv.rsquared for name, cv in held_out.items()}).T
r_squared.loc["own lags alone"] = held_out["selected blocks alone"].rsquared_own_lags
r_squared["mean"] = r_squared.mean(axis=1)
print(r_squared.round(2))

# %% [markdown]
# An R² below 0 is worse than the training mean. Least squares on all 36 lags overfits badly. The
# selected blocks do far better, but no rule beats the own lags alone.
#
# **Here the default's [background](../docs/prediction.md) does harm.** It gives every lag a small
# coefficient, which pays when new rows resemble the old ones. These do not: the folds learn from
# the turbulent years before 1984, and forecast the calm ones after.
#
# ## Conclusions
#
# - Past consumption is the best candidate for a lead on real activity. How sure that is depends on
#   what is assumed about dependence.
# - A lead found in one period need not forecast the next. Error control does not guard against
#   relations that change; time-ordered folds reveal the cost. Before you forecast, use them to
#   compare the default with `background=False`, and both with the own lags alone.
# - The figures are as revised by 2009. A forecaster at the time had rougher ones.

# %% Checks
assert pvalues["independent"].idxmin() == ("past_consumption", "activity")
assert pvalues.loc["past_consumption", "activity"].max() < 0.05
assert [each.mask.sum() for each in selections.values()] == [1, 0, 0, 0]
assert 20 <= pvalues["independent"].notna().sum() < 25
assert 2.8 < effects.loc["past_consumption.1", "coef"] < 3.4
assert str(held_out["selected blocks alone"].predictions.dropna().index[0]) == "1984Q4"
mean = r_squared["mean"]
assert mean["all blocks, least squares"] < -0.5
assert mean["own lags alone"] > mean["selected blocks alone"] > 0.1
assert mean["selected blocks and background"] < mean["selected blocks alone"] - 0.1
