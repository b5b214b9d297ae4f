import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def trial():
    """Simulated: an unbalanced trial of four doses at nine sites of unequal size."""
    rng, n = np.random.default_rng(5), 72
    dose, sex = rng.choice(list("abcd"), n, p=[0.4, 0.3, 0.15, 0.15]), rng.choice(["f", "m"], n)
    age, site = rng.normal(40, 10, n), rng.choice(9, n, p=np.arange(1, 10) / 45)
    frame = pd.DataFrame({"dose": dose, "sex": sex, "age": age, "site": site})
    frame["w"] = rng.uniform(0.5, 2, n)
    eta = 0.5 * (dose == "b") + 0.02 * (age - 40) + 0.4 * (sex == "m") * (dose == "c")
    eta += 0.3 * rng.normal(size=9)[site]
    for i in range(3):
        frame[f"Y.{i}"] = eta + rng.normal(size=n)
    return frame.assign(
        y=frame["Y.0"],
        count=rng.poisson(4 * np.exp(eta)),
        ill=rng.binomial(1, 1 / (1 + np.exp(-eta))),
        reads=rng.poisson(8 * np.exp(eta) * rng.gamma(3, 1 / 3, n)),
    )
