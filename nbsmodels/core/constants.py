"""Every constant that shapes a selection, with its reason. Equations are those of docs/method.md.

Sizes of batches, floors against rounding and the thresholds of the summary's cautions change no
selection, and stay beside their code.
"""

# --- The mixed model (2) ---

# Restricted maximum likelihood stops when a step promises less than this in log likelihood: a
# fifth of a standard error. At five times that, p-values begin to depend on the start.
LIKELIHOOD_TOLERANCE = 0.02
# Fisher scoring needs about five steps. After this many a warning says that it did not converge.
MOST_SCORING_STEPS = 200
# Below this share of noise, rounding would spoil the inverse of V.
LEAST_NOISE = 1e-8
# With fewer groups or covariates, a factor that they share cannot be told from their own effects,
# and a row's mean square says nothing about its noise.
MANY_GROUPS, MANY_COVARIATES = 5, 20
# Groups share factors if the median pair's correlation beyond chance makes up this share of tr G²,
# and the median group follows the leading axes with this share of the mean. For the latter, one
# factor with Gaussian loadings gives 0.45, and the linkage along a chromosome about 0.3.
SHARED, WIDESPREAD = 0.05, 0.4
# That median, and the count of rows (11), are taken over a sample of this many.
SAMPLED = 32
# Decorrelating magnifies no combination of the responses beyond what this variance implies.
LEAST_RESPONSE_VARIANCE = 0.02

# --- The working model (4) ---

# A group must raise the log likelihood by the log of the number of candidates, and by this much.
ENTRY_PRICE = 1.0
# A single coefficient is fitted in full if its p-value, after Bonferroni's factor, is below this.
OUTLYING_LEVEL = 0.05
# A search looks among the groups that led the last scan, or those most like the group under test:
# this many, or as many as have this many covariates. It bounds the work, and the alternatives.
SHORTLIST_GROUPS, SHORTLIST_COVARIATES = 10, 100

# --- The test of a block (6) to (12) ---

# The statistic is tuned to the effect that lies this many null standard deviations out.
DETECTABLE = 4.0
# With at least twice as many rows as covariates, all directions of a group count alike, as in the
# F test, down to this share of the strongest. Weaker ones mostly belong to other groups.
AMPLE_ROWS, WEAKEST_DIRECTION = 2, 0.01
# Fitted variances may take at most this share of the statistic's variance. Beyond it, the linear
# approximation (7) is no longer small beside what is left.
MOST_ABSORBED = 0.9
# Sign flips need this many rows or clusters. They are a t test on those, and with fewer they lose
# more than a tenth of the F test's power.
FLIPS_NEED = 35
# Permutations need this many degrees of freedom. Fewer show nothing of the errors' shape, and
# their law is a few steps; the errors are then taken as Gaussian, as the F test takes them.
PERMUTATIONS_NEED = 10
# A cluster's covariates span the directions that have this share of its strongest one's variance.
CLUSTER_DIRECTION = 0.05
# Flips cost the cube of the number of units, and gain next to nothing beyond this many.
MOST_UNITS = 256
# A p-value above this is not refined. Flips could only raise it.
UNPROMISING = 0.2
# With random terms, this share of the level goes to the best response, and the rest to their sum.
ONE_RESPONSE_WEIGHT = 0.3
# A group's pooled and whitened estimates are one effect if their weights correlate this much, or
# if this share of its variance lies within the clusters, or between them.
SAME_EFFECT = 0.95
# A response group's own lags take at most this share of the degrees of freedom in its tests.
MOST_LAGS = 0.25
# A test with a p-value below this is final: no refit of θ and no part of the block could change a
# verdict, and it prints as "<1e-12" either way.
DECISIVE = 1e-12
# A part keeps its Gaussian p-value if it changes the block's by less than this share.
NEGLIGIBLE_PART = 0.05
# The weights of the whole block, its best covariate, its best response and its best coefficient.
# The whole keeps most, so that little is lost beside the F test.
PART_WEIGHTS = (0.6, 0.05, 0.05, 0.3)
# A block keeps the scan's p-value if that is this many times what could be selected, and more than
# chance gives one group; or if it is above this.
HOPELESS, NEAR_MISS = 5, 0.1

# An interaction's parts are fixed terms while they take at most this share of the degrees of
# freedom. Beyond it they are random effects in its test, and penalised in its fit.
MOST_PARTS = 0.75
# With few rows, a test on undecorrelated responses has this weight beside the usual one.
POOLED_WEIGHT = 0.75

# --- Alternatives (13) and standing out (14) ---

# A group resembles another if their likeness has this p-value, after Bonferroni's factor.
RESEMBLING_LEVEL = 0.05
# Such a group can stand in for the other if it has this much evidence, in log likelihood, while
# the other is out, and loses half of it when the other is in.
STAND_IN_EVIDENCE, STAND_IN_LOSS = 2.0, 0.5
# Fewer groups than this make no background to stand out from.
BACKGROUND_GROUPS = 10

# --- Rows (15) ---

# The noise's variance follows a power of the row's mean square up to this: sd ∝ mean square.
LARGEST_POWER = 2.0
# A mean square counts as at least this share of the median, so that no row takes all the weight.
LEAST_MEAN_SQUARE = 0.25
# Weights cost a second eigenbasis. They must be worth this many rows for each, and raise the log
# likelihood by this much.
WEIGHTS_WORTH, WEIGHTS_EVIDENCE = 1.1, 3.0
# One exponent is fitted well enough on this many responses.
WEIGHTING_RESPONSES = 200
# A series loses a trend with a term for every 10 runs, since each term ties the runs together.
TREND_DEGREE, RUNS_PER_TREND_TERM = 3, 10
# The rows' correlation is capped, and rounded on Fisher's scale so that response groups can share
# one eigenbasis. The level does not rest on it.
MOST_ROW_CORRELATION, ROW_CORRELATION_STEP = 0.99, 0.1

# --- Counts and classes (16), (17) ---

# A row bears this many unpenalised coefficients for each unit of its information: one for every
# five events, where half of the rows are events.
TERMS_PER_INFORMATION = 0.4
# Up to this share of what they can bear, shrinking the coefficients gains little.
AMPLE_ROOM = 0.25
# Up to this many covariates, all other groups are fixed terms in a test if the rows bear them.
FEW_COVARIATES = 40
# A block's parts have this share of their usual weight. Otherwise the test loses a tenth of the
# likelihood ratio's power against effects on all the responses.
LINK_PARTS = 0.5
# The search is repeated at its own fit at most this often. The members have mostly settled by then.
MOST_LINEARISATIONS = 3
# A null model has the background's leading axes: at most this many, with at least this variance
# over the noise's. The rest is much the same in all directions, and passes for dispersion.
MOST_AXES, LEAST_SIGNAL = 256, 0.05

# --- Each block on its own ---

# A group that fills more of the degrees of freedom than this is also tested through a subset,
# on this many random halvings of the rows. Each half must keep this many degrees of freedom.
WIDE_SHARE, HALVINGS, LEAST_HALF_DF = 0.8, 2, 5
# The default number of Monte Carlo draws lies between these.
FEWEST_DRAWS, MOST_DRAWS = 2000, 100_000

# --- What the summary says of responses that look like counts or shares ---

# Rows sum to a constant if their totals vary by less than this share of what independent responses
# would give. Rounded percentages do.
CONSTANT_SUM = 0.02
# This many counts may make up a sample. Their total follows a covariate if it does so at this
# level, after Bonferroni's factor.
COUNTS_OF_A_SAMPLE, TOTALS_LEVEL = 3, 0.01
