"""Measure the tables of docs/validation/ again, and write each as soon as it is done."""

import argparse
import importlib
import os
import platform
import re
import sys
import time
import traceback
import warnings
from pathlib import Path

import joblib
import numpy as np
import pages
from common import MissingError, Run

import nbsmodels as nbs

PAGES = (
    "error-rates",
    "intervals",
    "counts-and-classes",
    "small-studies",
    "dependent-rows",
    "prediction",
    "power",
    "paper",
    "speed",
)


def parser():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("pages", nargs="*", metavar="PAGE[:TABLE]", help=f"of {', '.join(PAGES)}; all by default")
    add("--scale", type=float, default=1.0, help="multiplies the numbers of runs")
    add("--seed", type=int, default=0)
    add("--jobs", type=int, default=-1, help="processes for the runs; all cores by default")
    add("--data", help="the folder of the Arabidopsis files, as for load_isoprenoid")
    add("--field", type=Path, help="the folder of the other real sets")
    add("--adelie", default=sys.executable, metavar="PYTHON", help="a Python that has adelie")
    add("--cache", type=Path, help="a folder that keeps cv.glmnet's predictions between runs")
    add("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "validation")
    add("--words", action="store_true", help="measure nothing, and only renew the pages' words")
    return parser


def chosen_tables(names):
    """Yield the page, the script and the function of each table that was asked for."""
    for name in names:
        page, _, wanted = name.removesuffix(".md").partition(":")
        if page not in PAGES:
            parser().error(f"There is no page '{page}'; choose among {', '.join(PAGES)}.")
        script = importlib.import_module(page.replace("-", "_"))
        known = [table.__name__ for table in script.TABLES]
        if wanted and wanted not in known:
            parser().error(f"'{page}' has no table '{wanted}'; choose among {', '.join(known)}.")
        yield from ((page, script, t) for t in script.TABLES if wanted in ("", t.__name__))


def hardware():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return (
        f"{joblib.cpu_count()} cores of {named[1] if named else platform.machine()}, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )


def caption(name, run, is_timed):
    """Say what the table was measured with."""
    used = ", ".join([f"nbsmodels {nbs.__version__}", *sorted(run.peers)])
    text = f"`{name}`, with {used}" + (f", on {hardware()}." if is_timed else ".")
    if run.options.seed:
        text += f" The seed is {run.options.seed}."
    if run.unconverged:
        text += f" Runs with a convergence warning, which count like any other: {run.unconverged}."
    if run.options.scale != 1:
        text += f" **Made with `--scale {run.options.scale:g}`, not the usual number of runs.**"
    return text


def measure(page, table, options):
    name, run, rows = f"{page}:{table.__name__}", Run(options), []
    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    print(name, flush=True)
    for row in table(run):
        rows.append(row)
        print("   ", *row.values(), sep="  ", flush=True)
    wall, cpu = time.perf_counter() - wall, sum(os.times()[:4]) - cpu
    # The CPU time of living worker processes is not known.
    print(f"{name} took {wall:.0f} s" + f", {cpu:.0f} s of CPU" * (options.jobs == 1), flush=True)
    return f"\n{pages.markdown(rows)}\n\n{caption(name, run, is_timed=page == 'speed')}\n"


def main():
    options, failed = parser().parse_args(), {}
    warnings.simplefilter("ignore", nbs.NBSWarning)
    warnings.simplefilter("always", nbs.ConvergenceWarning)
    for page, script, table in list(chosen_tables(options.pages or PAGES)):
        measured = {}
        try:
            if not options.words:
                measured[table.__name__] = measure(page, table, options)
        except Exception as error:
            if not isinstance(error, MissingError):
                traceback.print_exc()
            failed[f"{page}:{table.__name__}"] = error
        pages.write(options.out / f"{page}.md", script, **measured)
    for name, error in failed.items():
        print(f"{name} was not renewed: {error}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
