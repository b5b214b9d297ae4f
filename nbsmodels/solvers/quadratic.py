"""Small quadratic problems with a matrix that may be singular."""

import numpy as np
import scipy

from nbsmodels.core.types import Floats

# The matrix may be singular, as where two kernels are equal; the least ridge that cures it is used.
_RIDGES = np.geomspace(1e-9, 1e3, 13).tolist()


def minimum(matrix: Floats, target: Floats, nonnegative: bool = False) -> Floats:
    """Minimise x'Mx/2 - t'x, over all x or over the `nonnegative` ones."""
    scale = np.maximum(matrix.diagonal(), 1e-300) ** -0.5
    scaled = matrix * scale * scale[:, None]
    for ridge in _RIDGES:
        scaled.flat[:: len(scale) + 1] = 1 + ridge
        root, fails = scipy.linalg.lapack.dpotrf(scaled)
        if not fails:
            half = scipy.linalg.lapack.dtrtrs(root, target * scale, trans=1)[0]
            x = scipy.linalg.lapack.dtrtrs(root, half)[0]
            if nonnegative and x.min() < 0:
                x = scipy.optimize.nnls(root, half, maxiter=30 * len(x))[0]
            return scale * x
    raise np.linalg.LinAlgError("The information of the mixed model is not positive definite.")
