"""Running a study: what is left to do, in parallel, into one tidy frame."""

import hashlib
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from nbsmodels._version import __version__
from nbsmodels.datasets.blocks import check_noise
from nbsmodels.datasets.isoprenoid import load_isoprenoid
from nbsmodels.errors import NBSError, check_count, name_some, warn
from nbsmodels.files.source import as_path
from nbsmodels.runtime.memory import explains_memory
from nbsmodels.runtime.tasks import Execution, iter_tasks
from nbsmodels.study.checkpoint import Row, append_rows, open_checkpoint
from nbsmodels.study.methods import DEFAULT_REPLICATES, FITTERS, count_replicates
from nbsmodels.study.metrics import METRICS, METRICS_WITHOUT_TRUTH, measure
from nbsmodels.study.settings import Replicate, Setting, draw_replicate, list_settings

# Warning filters belong to the process, so under a threaded backend the fits take turns.
_ONE_FIT_AT_A_TIME = threading.Lock()


@explains_memory
def run(
    study: str,
    *,
    methods: str | Iterable[str] | None = None,
    replicates: int | Mapping[str, int] = DEFAULT_REPLICATES,
    where: Mapping[str, Any] | None = None,
    noise_sd: float = 1.0,
    random_state: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    data_path: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rerun one of the studies of Liang and Yang.

    Parameters
    ----------
    study : "cells", "random", "fixed" or "real"
        The 12 simulated cells of the paper's tables; 1 to 9 true blocks for each response group;
        2, 4, 6 or 8 true blocks; or random splits of the Arabidopsis data.
    methods : list of str, optional
        Some of "nbslasso", "mirror", "relaxed", "lasso", "enet", "msglasso", "sccs" and, in
        simulations, "oracle". By default all of them.
    replicates : int or dict
        The number of replicates of each setting, or a number by method; a method that the
        dict leaves out gets 100.
    where : dict, optional
        Runs only some settings, as in ``{"p": 200, "zeros": [0.3, 0.9]}``; see `list_settings`.
    noise_sd : float
        The standard deviation of the simulated errors, which the paper does not state.
    random_state : int
        A replicate's data depends only on this seed, its setting and its number.
    checkpoint : path-like, optional
        A file that keeps finished fits, so that a later call does only what is missing. That
        call may ask for other methods, replicates or settings. The file is refused if the
        study, seed, noise, real data or version of nbsmodels differs.
    data_path : path-like, optional
        The folder of the real data, as for `datasets.load_isoprenoid`.
    n_jobs : int, optional
        The number of processes; by default joblib's configured value, or else all cores.
        Only Time depends on it.
    progress : bool, optional
        By default a bar appears on a terminal or in a notebook.

    Returns
    -------
    pandas.DataFrame
        One row for each setting, replicate and method, with the metrics that `summarize`
        defines. `warnings` counts the fit's warnings and `warning_text` quotes them. A fit that
        was refused has its message in `error`, and no metrics.
    """
    settings = list_settings(study, where)
    counts = count_replicates(study, methods, replicates)
    execution = Execution(n_jobs, progress)
    seed = check_count("random_state", random_state, 0)
    check_noise(noise_sd)
    conditions = {"nbsmodels": __version__, "study": study, "random_state": seed}
    if study == "real":
        intensities = load_isoprenoid(data_path, log=False)
        conditions["data"] = hashlib.sha256(intensities.to_numpy().tobytes()).hexdigest()
    else:
        intensities, conditions["noise_sd"] = None, float(noise_sd)

    keys = [*settings[0], "replicate", "method"]
    metrics = METRICS_WITHOUT_TRUTH if study == "real" else METRICS
    columns = [*keys, *metrics, "warnings", "warning_text", "error"]
    path = None if checkpoint is None else as_path(checkpoint)
    saved = open_checkpoint(path, conditions, columns) if path else []
    done = {tuple(row[key] for key in keys): row for row in saved}

    def due(number: int) -> list[str]:
        return [method for method, count in counts.items() if number < count]

    # Replicates go outermost, so that a run cut short has some of every setting.
    numbers = range(max(counts.values()))
    draw = partial(draw_replicate, seed=seed, noise_sd=noise_sd, intensities=intensities)
    tasks = [
        (draw, setting, number, left)
        for number in numbers
        for setting in settings
        if (left := [name for name in due(number) if (*setting.values(), number, name) not in done])
    ]
    for fits in iter_tasks(_fit_all, tasks, len(tasks), execution, label=study, prefer="processes"):
        rows: list[Row] = [{name: fit.get(name) for name in columns} for fit in fits]
        if path:
            append_rows(path, rows)
        done.update({tuple(row[key] for key in keys): row for row in rows})

    wanted = [done[*s.values(), n, method] for s in settings for n in numbers for method in due(n)]
    frame = pd.DataFrame(wanted, columns=columns).astype(dict.fromkeys(metrics, float))
    _report_trouble(frame)
    return frame


def _fit_all(
    draw: Callable[[Setting, int], Replicate], setting: Setting, number: int, methods: list[str]
) -> list[Row]:
    """Return one row for each method, all fitted to the same data."""
    replicate, place = draw(setting, number), {**setting, "replicate": number}
    return [{**place, "method": method, **_fit_warm(method, replicate)} for method in methods]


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


def _report_trouble(frame: pd.DataFrame) -> None:
    for column, what in (("error", "were refused"), ("warning_text", "gave warnings")):
        if len(troubled := frame[frame[column] != ""]):
            warn(
                f"{len(troubled)} of {len(frame)} fits {what} "
                f"(of {name_some(troubled['method'].unique())}); see the column '{column}'. "
                f"The first: {troubled[column].iloc[0]}"
            )
