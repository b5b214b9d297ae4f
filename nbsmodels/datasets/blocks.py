"""The simulation design of Liang and Yang, with its truth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, cycle, pairwise, takewhile
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats
from nbsmodels.errors import OptionError, check_count, check_some, is_number
from nbsmodels.runtime.memory import explains_memory, require_memory

_DEFAULT_WIDTH = 200
_SETTING_SIZES = {1: (20,), 2: (20, 30)}
_SMALLEST_EFFECT, _LARGEST_EFFECT = 1.0, 5.0

_TrueBlock = tuple[slice, slice, Floats]  # the covariates, the responses and their coefficients


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedBlocks:
    """Simulated data and the truth behind it, as `make_blocks` returns them.

    Attributes
    ----------
    data : pandas.DataFrame of shape (n, Q + P)
        The responses (``Y_01.y1``, ...), then the covariates (``X_01.x1``, ...).
    formula : str
        ``"Y_* ~ X_*"``.
    X, Y : pandas.DataFrame
        The two parts of `data`.
    x_groups, y_groups : pandas.Series
        The group of each column of `X` and of `Y`.
    blocks : pandas.DataFrame of bool, shape (K, J)
        Which blocks are truly non-zero.
    coef : pandas.DataFrame of shape (P, Q)
        The true coefficients. The intercepts are 0.
    test : pandas.DataFrame of shape (n_test, Q + P)
        Further rows from the same model.
    noise_sd : float
    """

    data: pd.DataFrame
    formula: str
    X: pd.DataFrame
    Y: pd.DataFrame
    x_groups: pd.Series
    y_groups: pd.Series
    blocks: pd.DataFrame
    test: pd.DataFrame
    noise_sd: float
    _true_blocks: tuple[_TrueBlock, ...]

    @cached_property
    def coef(self) -> pd.DataFrame:
        """The true coefficients, covariates by responses; dense, so built on first use."""
        shape = len(self.x_groups), len(self.y_groups)
        require_memory(8 * shape[0] * shape[1], "The true coefficients", "Use .blocks instead.")
        values = np.zeros(shape)
        for covariates, responses, block in self._true_blocks:
            values[covariates, responses] = block
        return pd.DataFrame(values, self.x_groups.index, self.y_groups.index, copy=False)

    def __repr__(self) -> str:
        return (
            f"<SimulatedBlocks: {len(self.data)} rows, {len(self.x_groups)} covariates, "
            f"{len(self.y_groups)} responses, {len(self._true_blocks)} true blocks of "
            f"{self.blocks.shape[0]} x {self.blocks.shape[1]}>"
        )


@explains_memory
def make_blocks(
    n: int = 150,
    p: int = _DEFAULT_WIDTH,
    q: int = _DEFAULT_WIDTH,
    *,
    setting: int = 1,
    x_sizes: int | Sequence[int] | None = None,
    y_sizes: int | Sequence[int] | None = None,
    n_blocks: int | Sequence[int] = (2, 3, 4),
    zeros: float = 0.3,
    noise_sd: float = 1.0,
    rho: float = 0.5,
    n_test: int = 0,
    random_state: int | np.random.SeedSequence | np.random.Generator | None = 0,
) -> SimulatedBlocks:
    """Simulate Y = XB + E with a few non-zero blocks in B, after Liang and Yang.

    The non-zero entries of B are uniform on ±[1, 5]. X and E are Gaussian.

    Parameters
    ----------
    n : int
        The number of rows.
    p : int, default 200
        The number of covariates.
    q : int, default 200
        The number of responses.
    setting : {1, 2}
        Groups of 20, or of 20 and 30 in turn, on both sides. The last group takes what is left.
    x_sizes, y_sizes : int or list of int, optional
        Replace `setting` on one side: one size for all groups, or the size of each group.
        A list sets `p` or `q` to its sum.
    n_blocks : int or list of int
        The number of true blocks of a response group, or the values to draw it from.
        It is at most the number of covariate groups; 0 gives pure noise.
    zeros : float
        The share of zero entries in a true block. At least one entry stays non-zero.
    noise_sd : float
        The standard deviation of the independent errors.
    rho : float
        Covariates i and j have variance 1 and correlation ``rho ** abs(i - j)``.
    n_test : int
        The number of test rows. It does not affect the training rows.
    random_state : int, optional
        The seed. The true coefficients do not depend on `n`, `noise_sd` or `rho`.

    Returns
    -------
    SimulatedBlocks
    """
    n, n_test = check_count("n", n), check_count("n_test", n_test, 0)
    if check_count("setting", setting) not in _SETTING_SIZES:
        raise OptionError(f"setting must be 1 or 2, not {setting!r}.")
    if not (is_number(zeros) and 0 <= zeros <= 1):
        raise OptionError(f"zeros must be a share from 0 to 1, not {zeros!r}.")
    check_noise(noise_sd)
    if not (is_number(rho) and -1 < rho < 1):
        raise OptionError(f"rho must lie strictly between -1 and 1, not {rho!r}.")
    counts = [check_count("n_blocks", count, 0) for count in check_some("n_blocks", n_blocks)]
    x_spans = _group_spans("p", p, "x_sizes", x_sizes, setting)
    y_spans = _group_spans("q", q, "y_sizes", y_sizes, setting)
    p, q = x_spans[-1].stop, y_spans[-1].stop
    require_memory(8 * (n + n_test) * (p + q), "The simulated data", "Lower n, p or q.")

    truth_rng, train_rng, test_rng = make_generator(random_state).spawn(3)
    is_true = np.zeros((len(x_spans), len(y_spans)), dtype=bool)
    for j in range(len(y_spans)):
        count = min(truth_rng.choice(counts), len(x_spans))
        is_true[truth_rng.choice(len(x_spans), count, replace=False), j] = True
    true_blocks = tuple(
        _draw_block(x_spans[k], y_spans[j], zeros, truth_rng) for k, j in np.argwhere(is_true)
    )

    x_groups, y_groups = _label_columns("X", x_spans), _label_columns("Y", y_spans)
    columns = y_groups.index.append(x_groups.index)

    def draw(rows: int, rng: np.random.Generator) -> pd.DataFrame:
        """Return [Y, X], built in place in one column-major array."""
        values = rng.standard_normal((q + p, rows))
        y, x = values[:q], values[q:]
        x[1:] *= np.sqrt(1 - rho**2)
        for previous, current in pairwise(x):
            current += rho * previous
        y *= noise_sd
        for covariates, responses, block in true_blocks:
            y[responses] += block.T @ x[covariates]
        return pd.DataFrame(values.T, columns=columns, copy=False)

    data = draw(n, train_rng)
    return SimulatedBlocks(
        data=data,
        formula="Y_* ~ X_*",
        X=data.iloc[:, q:],
        Y=data.iloc[:, :q],
        x_groups=x_groups,
        y_groups=y_groups,
        blocks=pd.DataFrame(is_true, list(x_groups.unique()), list(y_groups.unique())),
        test=draw(n_test, test_rng),
        noise_sd=float(noise_sd),
        _true_blocks=true_blocks,
    )


def make_generator(random_state: Any) -> np.random.Generator:
    """Return NumPy's generator for a seed."""
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise OptionError(
            f"random_state must be a whole number of at least 0, or None, not {random_state!r}."
        ) from None


def check_noise(noise_sd: Any) -> None:
    """Raise an OptionError unless this can be the errors' standard deviation."""
    if not (is_number(noise_sd) and noise_sd >= 0):
        raise OptionError(f"noise_sd must be a finite number of at least 0, not {noise_sd!r}.")


def _group_spans(total_name: str, total: int, name: str, sizes: Any, setting: int) -> list[slice]:
    """Return the columns of each group, from the option `sizes` of this `name`."""
    total = check_count(total_name, total)
    given = check_some(name, _SETTING_SIZES[setting] if sizes is None else sizes)
    pattern = [check_count(name, size) for size in given]
    if isinstance(sizes, Iterable):
        if total not in (_DEFAULT_WIDTH, sum(pattern)):
            raise OptionError(
                f"{name} adds up to {sum(pattern)}, but {total_name}={total}. "
                f"Leave {total_name} out, or list the size of every group."
            )
        total = sum(pattern)
    starts = takewhile(lambda start: start < total, accumulate(cycle(pattern), initial=0))
    return [slice(start, stop) for start, stop in pairwise([*starts, total])]


def _label_columns(side: str, spans: list[slice]) -> pd.Series:
    digits = max(2, len(str(len(spans))))
    group_of = {}
    for number, span in enumerate(spans, 1):
        group = f"{side}_{number:0{digits}}"
        for column in range(span.start, span.stop):
            group_of[f"{group}.{side.lower()}{column + 1}"] = group
    return pd.Series(group_of, name="group")


def _draw_block(rows: slice, columns: slice, zeros: float, rng: np.random.Generator) -> _TrueBlock:
    shape = rows.stop - rows.start, columns.stop - columns.start
    values = rng.uniform(_SMALLEST_EFFECT, _LARGEST_EFFECT, shape) * rng.choice([-1, 1], shape)
    n_zeros = min(round(zeros * values.size), values.size - 1)
    values.flat[rng.permutation(values.size)[:n_zeros]] = 0.0
    return rows, columns, values
