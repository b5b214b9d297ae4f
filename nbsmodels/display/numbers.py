"""Numbers as a summary prints them."""

import numpy as np

# Far tails are extrapolated, so their digits would claim too much; the report stops earlier.
SMALLEST_P, _SMALLEST_Q = 1e-12, 1e-4


def number_text(value: float, pattern: str = "#.4g") -> str:
    """Format a number; NaN is a dash."""
    return "-" if np.isnan(value) else format(value, pattern).rstrip(".")


def pvalue_text(value: float) -> str:
    """Format a p-value."""
    if value < SMALLEST_P:
        return f"<{SMALLEST_P:.0e}"
    rounded = float(f"{value:.0e}")
    return number_text(value, ".3f" if rounded >= 1e-3 else ".4f" if rounded >= 1e-4 else ".0e")


def qvalue_text(qvalue: float, alpha: float) -> str:
    """Write a q-value with two digits, or with as many as show on which side of `alpha` it lies."""
    smallest = min(_SMALLEST_Q, alpha)
    if qvalue < smallest:
        return f"<{np.format_float_positional(smallest)}"
    for digits in range(2, 17):
        text = np.format_float_positional(qvalue, digits, fractional=False, trim="-")
        if (float(text) <= alpha) == (qvalue <= alpha):
            break
    return text


def count_text(number: int, noun: str) -> str:
    """Return, for example, "1,200 blocks"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def interval_text(low: float, high: float) -> str:
    """Format an interval."""
    return "-" if np.isnan(low) else f"[{number_text(low)}, {number_text(high)}]"


def level_text(level: float) -> str:
    """Write a level such as 0.05 or 0.975 in percent."""
    return f"{100 * level:.10g}%"
