"""Inverting and multiplying by lower triangles, in place and beside other threads.

NumPy lacks these routines, and SciPy's wrappers hold the interpreter's lock throughout. So they are
called at the addresses that SciPy publishes for Cython.
"""

import ctypes
from collections.abc import Callable
from functools import cache

from nbsmodels._types import Floats


@cache
def _routine(name: str) -> Callable[..., None]:
    from scipy.linalg import cython_blas, cython_lapack

    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None)(address)


def _integer(value: int) -> ctypes.Array[ctypes.c_int]:
    return (ctypes.c_int * 1)(value)


def _entries(matrix: Floats) -> object:
    """Return the address of a C-ordered matrix, in which Fortran sees its transpose."""
    if matrix.dtype != float:
        raise TypeError("LAPACK's routines take float64.")
    # This refuses an array that is empty, read-only or in another order.
    return ctypes.byref(ctypes.c_double.from_buffer(matrix.data))


def invert_triangle(root: Floats) -> Floats:
    """Overwrite a lower triangle, which has no zero on its diagonal, with its inverse."""
    size = _integer(min(root.shape))
    _routine("dtrtri")(b"U", b"N", size, _entries(root), size, _integer(0))
    return root


def multiply(root: Floats, values: Floats, *, on_left: bool, transposed: bool) -> Floats:
    """Overwrite `values` with its product by a lower triangle: half a full product's work."""
    (rows, columns), size = values.shape, len(root)
    if root.shape != (rows if on_left else columns,) * 2:
        raise ValueError("The triangle does not fit the values.")
    flags = b"R" if on_left else b"L", b"U", b"T" if transposed else b"N", b"N"
    one, shape = ctypes.byref(ctypes.c_double(1)), (_integer(columns), _integer(rows))
    _routine("dtrmm")(
        *flags, *shape, one, _entries(root), _integer(size), _entries(values), shape[0]
    )
    return values
