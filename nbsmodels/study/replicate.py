"""One task of a study: draw a replicate, then fit, time and measure its methods."""

import sys
import threading
import time
import warnings

import pandas as pd

from nbsmodels.errors import NBSError
from nbsmodels.study.checkpoint import Row
from nbsmodels.study.methods import FITTERS
from nbsmodels.study.metrics import measure
from nbsmodels.study.settings import Replicate, Setting, draw_replicate

# Warning filters belong to the process, so under a threaded backend the fits take turns.
_ONE_FIT_AT_A_TIME = threading.Lock()


def run_replicate(
    setting: Setting,
    number: int,
    methods: list[str],
    seed: int,
    noise_sd: float,
    intensities: pd.DataFrame | None,
) -> list[Row]:
    """Return one row for each method, all fitted to the same data."""
    replicate = draw_replicate(setting, number, seed, noise_sd, intensities)
    return [
        {**setting, "replicate": number, "method": method, **_fit_warm(method, replicate)}
        for method in methods
    ]


def _fit_warm(method: str, replicate: Replicate) -> Row:
    """Fit, and fit again if the first time was spent importing, compiling or loading kernels."""
    with _ONE_FIT_AT_A_TIME:
        from numba.core import event  # two threads that import numba at once break it

        n_modules = len(sys.modules)
        with event.install_recorder("numba:compiler_lock") as compiling:
            row = _fit(method, replicate)
        was_cold = compiling.buffer or len(sys.modules) != n_modules
        return _fit(method, replicate) if was_cold else row


def _fit(method: str, replicate: Replicate) -> Row:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.thread_time()
        try:
            estimate = FITTERS[method](replicate)
        except NBSError as refusal:
            row: Row = {"error": str(refusal)}
        else:
            row = {"Time": time.thread_time() - start, **measure(estimate, replicate), "error": ""}
    messages = dict.fromkeys(f"{each.category.__name__}: {each.message}" for each in caught)
    return {**row, "warnings": len(caught), "warning_text": " | ".join(messages)}
