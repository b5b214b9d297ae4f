"""Every constant that shapes the background's verdict, the shares and the summary, with its reason.

Those of the block tests are in `constants.py`.
"""

# --- Whether `params` has a background ---

# A background costs the lasso's zeros, so it must save this share of the held-out error. Once it
# does, the others probably have one too, and a smaller gain will do.
FIRST_GAIN, FURTHER_GAIN = 0.02, 0.01
# Rows are not left out to judge a background that saves less than this share by its likelihood.
NEGLIGIBLE_GAIN = 0.002
# The share of a series that is also predicted from its past alone.
LAST_ROWS = 0.25

# --- Shares of variance (docs/shares.md) ---

# A variance component is a share, and no law on [0, 1] has a larger standard deviation than this.
SHARE_PRIOR_SD = 0.5
# That prior is centred on the estimate, so it must not narrow the interval. This one only keeps the
# standard error finite where the data say nothing.
UNKNOWN_SHARE_SD = 3.0

# --- Intervals ---

# From this many degrees of freedom, a normal 95 % interval covers at least 94.7 %.
NORMAL_DF = 100

# --- After the selection ---

# A block is borderline if its p-value is within this factor of the largest that would have passed.
# Beyond that, allowing for the selection moves a limit by little.
BORDERLINE_FACTOR = 100
# Hotelling's test of a covariate needs this many degrees of freedom for each response. With fewer
# it spends its power on their correlations, and Simes' rule takes over.
HOTELLING_DF = 2
# With this many rows for each axis, every row's leverage is taken to be the mean one.
EVEN_LEVERAGE_ROWS = 50
# A summary does not start the shares unasked if they take more multiplications than this, which is
# some seconds, and the selection did not already do as many.
QUICK_PRODUCTS = 5e10
# However small, each response group's take a millisecond or two.
QUICK_GROUPS = 1_000
