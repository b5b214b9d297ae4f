"""Running a study: what is left to do, in parallel, into one tidy frame."""

import hashlib
import math
import os
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from nbsmodels._version import __version__
from nbsmodels.datasets import load_isoprenoid
from nbsmodels.errors import OptionError, check_choice, check_count, name_some, warn
from nbsmodels.runtime.memory import require_memory
from nbsmodels.runtime.tasks import Execution, iter_tasks
from nbsmodels.study.checkpoint import Row, append_rows, open_checkpoint
from nbsmodels.study.methods import METHODS
from nbsmodels.study.metrics import METRICS, METRICS_WITHOUT_TRUTH
from nbsmodels.study.replicate import run_replicate
from nbsmodels.study.settings import list_settings

_DEFAULT_REPLICATES, _BYTES_PER_FIT = 100, 1500.0


def run(
    study: str,
    *,
    methods: str | Iterable[str] | None = None,
    replicates: int | Mapping[str, int] = _DEFAULT_REPLICATES,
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
    counts = _count_replicates(study, methods, replicates)
    n_fits = len(settings) * sum(counts.values())
    require_memory(_BYTES_PER_FIT * n_fits, f"The results of {n_fits:,} fits", "Lower replicates=.")
    execution = Execution(n_jobs, progress)
    seed = check_count("random_state", random_state, 0)
    if not (isinstance(noise_sd, Real) and 0 <= noise_sd < math.inf):
        raise OptionError(f"noise_sd must be a finite number of at least 0, not {noise_sd!r}.")
    conditions = {"nbsmodels": __version__, "study": study, "random_state": seed}
    if study == "real":
        intensities = load_isoprenoid(data_path, log=False)
        conditions["data"] = hashlib.sha256(intensities.to_numpy().tobytes()).hexdigest()
    else:
        intensities, conditions["noise_sd"] = None, float(noise_sd)

    keys = [*settings[0], "replicate", "method"]
    metrics = METRICS_WITHOUT_TRUTH if study == "real" else METRICS
    columns = [*keys, *metrics, "warnings", "warning_text", "error"]
    path = None if checkpoint is None else Path(checkpoint).expanduser()
    saved = open_checkpoint(path, conditions, columns) if path else []
    done = {tuple(row[key] for key in keys): row for row in saved}

    # Replicates go outermost, so that a run cut short has some of every setting.
    tasks = []
    for number in range(max(counts.values())):
        due = [method for method, count in counts.items() if number < count]
        for setting in settings:
            if left := [name for name in due if (*setting.values(), number, name) not in done]:
                tasks.append((setting, number, left, seed, noise_sd, intensities))
    for fits in iter_tasks(
        run_replicate, tasks, len(tasks), execution, label=study, prefer="processes"
    ):
        rows: list[Row] = [{name: fit.get(name) for name in columns} for fit in fits]
        if path:
            append_rows(path, rows)
        done.update({tuple(row[key] for key in keys): row for row in rows})

    wanted = [
        done[*setting.values(), number, method]
        for setting in settings
        for number in range(max(counts.values()))
        for method, count in counts.items()
        if number < count
    ]
    frame = pd.DataFrame(wanted, columns=columns).astype(dict.fromkeys(metrics, float))
    _report_trouble(frame)
    return frame


def _count_replicates(
    study: str, methods: str | Iterable[str] | None, replicates: int | Mapping[str, int]
) -> dict[str, int]:
    """Return the number of replicates of each method to run."""
    if methods is None:
        methods = [name for name in METHODS if (study, name) != ("real", "oracle")]
    names = [methods] if isinstance(methods, str) else list(methods)
    if not names:
        raise OptionError(f"methods is empty; choose among {name_some(METHODS, len(METHODS))}.")
    for name in names:
        check_choice("methods", name, METHODS)
    if study == "real" and "oracle" in names:
        raise OptionError("The 'oracle' needs a simulation's truth; leave it out of 'real'.")
    by_method = replicates if isinstance(replicates, Mapping) else dict.fromkeys(names, replicates)
    for name in by_method:
        check_choice("replicates", name, METHODS)
    return {
        name: check_count("replicates", by_method.get(name, _DEFAULT_REPLICATES)) for name in names
    }


def _report_trouble(frame: pd.DataFrame) -> None:
    for column, what in (("error", "were refused"), ("warning_text", "gave warnings")):
        troubled = frame[frame[column] != ""]
        if len(troubled):
            warn(
                f"{len(troubled)} of {len(frame)} fits {what} "
                f"(of {name_some(troubled['method'].unique())}); see the column '{column}'. "
                f"The first: {troubled[column].iloc[0]}"
            )
