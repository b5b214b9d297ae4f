import numpy as np
import pytest

from nbsmodels.solvers.triangles import invert_triangle, multiply


@pytest.fixture
def root(rng):
    return np.tril(rng.uniform(-0.3, 0.3, (7, 7))) + np.eye(7)


def test_the_inverse_is_numpys(root):
    np.testing.assert_allclose(invert_triangle(root.copy()), np.linalg.inv(root), atol=1e-14)


@pytest.mark.parametrize("transposed", [False, True])
def test_the_products_are_numpys(rng, root, transposed):
    wide, factor = rng.standard_normal((7, 11)), root.T if transposed else root
    left = multiply(root, wide.copy(), on_left=True, transposed=transposed)
    right = multiply(root, wide.T.copy(), on_left=False, transposed=transposed)
    np.testing.assert_allclose(left, factor @ wide)
    np.testing.assert_allclose(right, wide.T @ factor)


@pytest.mark.parametrize(
    "values",
    [np.ones((6, 3)), np.ones((7, 3), order="F"), np.ones((7, 6))[:, ::2], np.ones((7, 3), "f4")],
)
def test_arrays_that_lapack_would_misread_are_refused(root, values):
    with pytest.raises((TypeError, ValueError)):
        multiply(root, values, on_left=True, transposed=False)
