"""The paper's studies beside its published figures. Resumable; writes its results to docs/."""

from pathlib import Path

import common
import pandas as pd

from nbsmodels import study

ROOT = Path(__file__).resolve().parents[1]
REPLICATES = 20
CURVES = "nbslasso", "lasso", "msglasso", "sccs", "oracle"
METHODS = {"cells": None, "real": None, "random": CURVES, "fixed": CURVES}
DIGITS = {"TestMSE": 3, "Precision": 2, "Recall": 2, "L2": 1, "PDR": 2, "FDR": 2, "Time": 1}


def run(args, name):
    """All methods on the same replicates."""
    (ROOT / "build").mkdir(exist_ok=True)
    return study.run(
        name,
        methods=METHODS[name],
        replicates=max(round(REPLICATES * args.scale), 2),
        random_state=args.seed,
        checkpoint=ROOT / "build" / f"{name}-{args.seed}.checkpoint",
        data_path=args.data if name == "real" else None,
        n_jobs=args.jobs,
    )


def beside_published(ours, name):
    grid = [ours.reset_index().assign(source="nbsmodels")]
    if name in ("cells", "real"):
        grid.append(study.published_results(name).reset_index().assign(source="paper"))
    return pd.concat(grid).assign(study=name)


def studies(args):
    grids = {}
    for name in METHODS:
        frame = run(args, name)
        grids[name] = beside_published(study.summarize(frame), name)
        if name != "cells":
            study.plot_curves(frame).savefig(ROOT / "docs" / "images" / f"study-{name}.png", dpi=75)
    grid = pd.concat(grids.values())
    first = ["study", "p", "grouping", "blocks", "zeros", "scale", "n_train", "source", "method"]
    grid = grid[[*first, *grid.columns.drop(first)]]
    grid.to_csv(ROOT / "docs" / "paper-studies.csv", index=False, float_format="%.5g")

    common.header("source", "method", *DIGITS)
    means = grids["cells"].groupby(["source", "method"], sort=False)[list(DIGITS)].mean()
    for names, row in means.iterrows():
        common.row(*names, *(f"{row[metric]:.{digits}f}" for metric, digits in DIGITS.items()))


if __name__ == "__main__":
    common.main(__doc__, {"studies": studies})
