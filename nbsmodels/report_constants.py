"""Every constant that shapes the background's verdict, the shares and the summary, with its reason.

Those of the block tests are in `constants.py`.
"""

# --- Whether there is a background ---

# One response group must show a background at the first level, allowing for their number. The
# others then need the second: a term pays for itself in prediction at about that level, as by AIC.
FIRST_BACKGROUND_LEVEL, FURTHER_BACKGROUND_LEVEL = 0.05, 0.2
# The test of many covariates looks along this many leading axes. A background lies mostly there,
# and sign flips cost the square of the number.
BACKGROUND_AXES = 256
