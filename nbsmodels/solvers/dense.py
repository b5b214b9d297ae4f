"""Dense linear algebra for compiled kernels, by SciPy's BLAS and LAPACK.

numba's own np.linalg takes seconds to compile, and lacks some of these. Matrices are C-contiguous,
so Fortran sees their transposes.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic

from nbsmodels.core.types import Floats
from nbsmodels.solvers.compile import subroutine

PLAIN, TRANSPOSED = np.uint8(ord("N")), np.uint8(ord("T"))
_UPPER = np.uint8(ord("U"))
# Work space for each row, which lets LAPACK use its blocked algorithms.
_BLOCK = 64


def _fortran(library: str, name: str) -> Callable[..., Any]:
    """Return a routine that takes a tuple of arguments, and passes each by reference."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    # Called by name, not by address, the routine can be in code that is cached on disk.
    llvmlite.binding.add_symbol(symbol := f"nbsmodels_{name}", address)

    def interpreted(arguments: tuple[Any, ...]) -> None:
        arrays = [np.asarray(a, np.int32 if isinstance(a, int) else None) for a in arguments]
        routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)
        routine(*(array.ctypes.data for array in arrays))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = []
        for kind, value in zip(
            signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True
        ):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                is_size = kind in types.signed_domain
                value = context.cast(builder, value, kind, types.int32) if is_size else value
                pointer = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)

    def typed(context: Any, arguments: Any) -> Any:
        return types.void(arguments), generate

    return interpreted if vars(numba.config)["DISABLE_JIT"] else intrinsic(typed)


_dgemm, _dsyrk = _fortran("blas", "dgemm"), _fortran("blas", "dsyrk")
_dgetrf, _dgetri = _fortran("lapack", "dgetrf"), _fortran("lapack", "dgetri")
_dpotrf, _dpotrs = _fortran("lapack", "dpotrf"), _fortran("lapack", "dpotrs")
_dtrtri = _fortran("lapack", "dtrtri")


@subroutine
def product(a: Floats, a_is: np.uint8, b: Floats, b_is: np.uint8) -> Floats:
    """Return AB, with each factor PLAIN or TRANSPOSED."""
    m, k = a.shape if a_is == PLAIN else (a.shape[1], a.shape[0])
    n = b.shape[1] if b_is == PLAIN else b.shape[0]
    out = np.empty((m, n))
    lda, ldb = a.shape[1] or 1, b.shape[1] or 1
    _dgemm((b_is, a_is, n, m, k, 1.0, b, ldb, a, lda, 0.0, out, n or 1))
    return out


@subroutine
def gram(a: Floats) -> Floats:
    """Return AA'."""
    m, k = a.shape
    out = np.empty((m, m))
    _dsyrk((_UPPER, TRANSPOSED, m, k, 1.0, a, k or 1, 0.0, out, m or 1))
    for i in range(m):
        for j in range(i):
            out[j, i] = out[i, j]
    return out


@subroutine
def scale_rows(a: Floats, scale: Floats) -> Floats:
    """Return diag(scale) A."""
    out = np.empty(a.shape)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] = a[i, j] * scale[i]
    return out


@subroutine
def scale_columns(a: Floats, scale: Floats) -> Floats:
    """Return A diag(scale)."""
    out = np.empty(a.shape)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] = a[i, j] * scale[j]
    return out


@subroutine
def squared(a: Floats) -> Floats:
    """Return the square of each entry."""
    out = np.empty(a.shape)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] = a[i, j] * a[i, j]
    return out


@subroutine
def combination(weights: Floats, a: Floats) -> Floats:
    """Return the weighted sum of A's rows."""
    out = np.zeros(a.shape[1])
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j] += weights[i] * a[i, j]
    return out


@subroutine
def invert(a: Floats) -> float:
    """Replace A by its inverse, and return the log of its absolute determinant."""
    n, log_det = len(a), 0.0
    pivots, status, work = np.empty(n, np.int32), np.empty(1, np.int32), np.empty(_BLOCK * n + 1)
    _dgetrf((n, n, a, n or 1, pivots, status))
    for i in range(n):
        log_det += np.log(abs(a[i, i]))
    _dgetri((n, a, n or 1, pivots, work, len(work), status))
    return log_det


@subroutine
def factorize(a: Floats) -> bool:
    """Put the Cholesky factor of A in its lower triangle; tell whether A has one."""
    status = np.empty(1, np.int32)
    _dpotrf((_UPPER, len(a), a, len(a) or 1, status))
    return status[0] == 0  # type: ignore[no-any-return]


@subroutine
def solve_rows(root: Floats, b: Floats) -> None:
    """Replace B by BA⁻¹, given what `factorize` made of A."""
    n = len(root)
    _dpotrs((_UPPER, n, len(b), root, n or 1, b, n or 1, np.empty(1, np.int32)))


@subroutine
def invert_root(root: Floats) -> None:
    """Replace what `factorize` made of A by the inverse of its Cholesky factor."""
    n = len(root)
    _dtrtri((_UPPER, PLAIN, n, root, n or 1, np.empty(1, np.int32)))
    for i in range(n):
        for j in range(i):
            root[j, i] = 0.0
