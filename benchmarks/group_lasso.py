"""adelie's cross-validated group lasso for each response group. peers.py runs this file.

adelie needs an older NumPy, so it may live in another environment than nbsmodels.
"""

import os
import sys
import time

import numpy as np

try:
    import adelie
except ImportError:
    print("adelie is not installed.", file=sys.stderr)
    sys.exit(3)


def fit(x, y, starts, min_ratio):
    """Return the coefficients (P, q) at the penalty of least held-out error."""
    glm = adelie.glm.multigaussian(np.ascontiguousarray(y))
    options = {"groups": starts, "progress_bar": False}
    tuned = adelie.cv_grpnet(x, glm, seed=0, min_ratio=min_ratio, **options)
    return tuned.fit(x, glm, **options).betas[-1].toarray().reshape(x.shape[1], -1)


if __name__ == "__main__":
    min_ratio = float(sys.argv[1])
    os.chdir(sys.argv[2])
    x, y, x_groups, y_groups = (np.loadtxt(f"{n}.in") for n in ("x", "y", "x_groups", "y_groups"))
    x, starts = np.asfortranarray(x), np.unique(x_groups, return_index=True)[1]
    start = time.perf_counter()
    coef = np.hstack([fit(x, y[:, y_groups == j], starts, min_ratio) for j in np.unique(y_groups)])
    np.savetxt("seconds.out", [time.perf_counter() - start])
    np.savetxt("coef.out", coef)
    print("adelie", adelie.__version__)
