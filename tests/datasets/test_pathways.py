from pathlib import Path

import numpy as np
import pandas as pd

from nbsmodels.datasets import make_pathways

DATA = Path(__file__).resolve().parents[2] / "data"


def test_the_docstring_states_the_truth():
    frame = make_pathways(60_000, random_state=1)
    y, genes = frame.filter(regex="^Y_"), frame.filter(regex="^pathway_")
    x = genes.assign(age=frame.age, B=frame.batch == "B", C=frame.batch == "C", one=1).astype(float)
    coef = pd.DataFrame(np.linalg.lstsq(x, y, rcond=None)[0], x.columns, y.columns)

    found = {}
    for (gene, response), size in coef.loc[genes.columns].abs().round(1).stack().items():
        if size:
            found.setdefault((gene.split(".")[0], response.split(".")[0]), []).append(size)
    assert {block: (min(sizes), max(sizes)) for block, sizes in found.items()} == {
        ("pathway_sterol", "Y_meva"): (0.6, 1.0),
        ("pathway_glycolysis", "Y_meva"): (0.5, 0.6),
        ("pathway_carotenoid", "Y_nonmeva"): (0.6, 1.0),
        ("pathway_calvin", "Y_nonmeva"): (0.3, 0.4),
    }
    np.testing.assert_allclose(coef.loc["age"], 0.03, atol=0.003)
    np.testing.assert_allclose(coef.loc[["B", "C"]].mean(axis=1), [0.4, -0.3], atol=0.02)
    np.testing.assert_allclose((y - x @ coef).std(), 1, atol=0.02)
    np.testing.assert_allclose(genes.std(), 1, atol=0.02)
    neighbours = genes[["pathway_carotenoid.g2", "pathway_chlorophyll.g1"]]
    correlations = neighbours.corrwith(genes["pathway_chlorophyll.g2"])
    np.testing.assert_allclose(correlations, [0.7, 0.3], atol=0.02)


def test_the_csv_is_the_generators_output(pathways):
    assert pathways.shape == (120, 55)
    pd.testing.assert_frame_equal(pd.read_csv(DATA / "simulated_pathways.csv"), pathways)


def test_the_groups_file_lists_every_gene_under_its_prefix(pathways):
    listed = pd.read_csv(DATA / "simulated_pathways_groups.csv").to_numpy().tolist()
    assert listed == [[name.split(".")[0], name] for name in pathways if "." in name]
