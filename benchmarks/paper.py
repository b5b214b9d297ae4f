"""The paper's studies beside its published figures. Resumable; writes its curves to docs/."""

from pathlib import Path

import common
import pandas as pd

from nbsmodels import study

ROOT = Path(__file__).resolve().parents[1]
OURS = dict.fromkeys(("nbslasso", "mirror", "relaxed", "oracle"), 100)
RIVALS = {"lasso": 10, "enet": 2, "msglasso": 5, "sccs": 5}
CURVES = dict.fromkeys(("nbslasso", "lasso", "msglasso", "sccs", "oracle"), 2)
DIGITS = {"TestMSE": 3, "L1": 0, "L2": 1, "NNB": 1, "NNE": 0}


def run(args, name, replicates):
    counts = {method: max(round(count * args.scale), 1) for method, count in replicates.items()}
    (ROOT / "build").mkdir(exist_ok=True)
    return study.run(
        name,
        methods=list(counts),
        replicates=counts,
        random_state=args.seed,
        checkpoint=ROOT / "build" / f"{name}-{args.seed}.checkpoint",
        data_path=args.data if name == "real" else None,
    )


def draw(frame, name):
    (ROOT / "docs" / "images").mkdir(parents=True, exist_ok=True)
    study.plot_curves(frame).savefig(ROOT / "docs" / "images" / f"study-{name}.png", dpi=75)


def table(ours, published, setting, metrics):
    common.header(setting, "method", "replicates", *metrics)
    published = published.assign(method="paper: " + published.method, replicates=100)
    for value, rows in pd.concat([published, ours]).groupby(setting, sort=False):
        for _, row in rows.iterrows():
            cells = [
                "{:.{d}f} ({:.{d}f})".format(row[m], row[f"{m}_sd"], d=DIGITS.get(m, 2))
                for m in metrics
            ]
            cells = ["-" if cell.startswith("nan") else cell for cell in cells]
            common.row(value, row.method, row.replicates, *cells)


def cells(args):
    ours = study.summarize(run(args, "cells", OURS | RIVALS)).reset_index()
    published = study.published_results("cells").reset_index()
    for (p, grouping), part in ours.groupby(["p", "grouping"]):
        print(f"\n### P = {p}, group setting {grouping}")
        theirs = published[(published.p == p) & (published.grouping == grouping)]
        metrics = ["TestMSE", "Precision", "Recall", "L1", "L2", "PDR", "FDR", "Time"]
        table(part, theirs, "zeros", metrics)


def real(args):
    counts = {**OURS, "lasso": 10, "enet": 3, "msglasso": 3, "sccs": 10}
    del counts["oracle"]
    frame = run(args, "real", counts)
    draw(frame, "real")
    published = study.published_results("real").reset_index()
    for scale, part in study.summarize(frame).reset_index().groupby("scale"):
        print(f"\n### {scale.capitalize()} intensities")
        theirs = published if scale == "raw" else published[:0]
        table(part, theirs, "n_train", ["TestMSE", "NNB", "NNE", "Time"])


def curves(args):
    for name in ("random", "fixed"):
        draw(run(args, name, CURVES), name)


if __name__ == "__main__":
    common.main(__doc__, {"cells": cells, "real": real, "curves": curves})
