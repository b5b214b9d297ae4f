import numpy as np
import pandas as pd
import pytest
from scipy.special import expit


@pytest.fixture(scope="session")
def study():
    """Simulated: group a drives every response, and b and c are null."""
    rng, n = np.random.default_rng(5), 240
    x = rng.standard_normal((n, 8)) + 0.4 * rng.standard_normal((n, 1))
    names = [f"x_{g}.{i}" for g, size in zip("abc", (3, 3, 2), strict=True) for i in range(size)]
    frame = pd.DataFrame(x * rng.uniform(0.5, 3, 8) + rng.normal(0, 2, 8), columns=names)
    age, depth, trials = rng.uniform(20, 70, n), rng.uniform(1, 6, n), rng.integers(1, 12, n)
    eta = x[:, :3] @ [0.7, -0.6, 0.4] + 0.01 * (age - 45)
    cases = rng.binomial(trials, expit(eta))
    return frame.assign(
        ill=rng.binomial(1, expit(1.5 * eta)),
        cases=cases,
        non=trials - cases,
        visits=rng.poisson(depth * np.exp(eta)),
        reads=rng.poisson(depth * np.exp(eta + 1) * rng.gamma(2, 0.5, n)),
        level=eta + np.log(depth) + rng.standard_normal(n),
        age=age,
        depth=depth,
        w=rng.uniform(0.5, 2, n),
        site=np.arange(n) // 6,
    )
