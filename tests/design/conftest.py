import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def frame_of():
    """Make a simulated frame of positive numbers with the given columns."""

    def make(columns, n=40):
        columns = columns.split() if isinstance(columns, str) else columns
        values = np.random.default_rng(0).uniform(1, 2, (n, len(columns)))
        return pd.DataFrame(values, columns=columns)

    return make


@pytest.fixture
def df(frame_of):
    frame = frame_of("y Y_a.1 Y_a.2 p_1.g1 p_1.g2 p_2.g3 p_2.g4 age w")
    rng = np.random.default_rng(1)
    frame["site"] = rng.permutation(np.resize(list("abc"), 40))
    frame["arm"] = rng.permutation(np.resize(list("uv"), 40))
    frame["dose"] = rng.permutation(np.resize([1, 2, 4], 40))
    return frame.set_axis([f"r{i}" for i in range(40)])


@pytest.fixture(scope="session")
def grouped():
    """Show one side of a design as a list of (group, column labels)."""

    def show(design, side="x"):
        labels, groups = getattr(design, side).labels, getattr(design, f"{side}_groups")
        pairs = zip(groups.names, groups.members, strict=True)
        return [(name, labels[members].tolist()) for name, members in pairs]

    return show
