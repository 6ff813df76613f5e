"""The factor and the inverse of a covariance matrix, by LAPACK calls that let other threads run.

SciPy's own wrappers of these routines hold Python's lock.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from downscaler.compiled import in_place

_PREFIXES = {"float64": "d", "float32": "s"}


@cache
def _routine(library: str, name: str, count: int) -> Any:
    from numba.extending import get_cython_function_address

    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)


def _call(name: str, matrix: np.ndarray) -> None:
    size, status = ctypes.c_int(len(matrix)), ctypes.c_int()
    _routine("lapack", name, 5)(
        b"L", ctypes.byref(size), matrix.ctypes, ctypes.byref(size), ctypes.byref(status)
    )
    if status.value:
        raise np.linalg.LinAlgError("the matrix is not positive definite")


def factorise(matrix: np.ndarray) -> float:
    """Turn the upper triangle into U, where the matrix is UᵀU. Returns the log determinant."""
    assert matrix.flags.c_contiguous
    if len(matrix):
        _call(_PREFIXES[matrix.dtype.name] + "potrf", matrix)
    return 2 * float(np.log(matrix.diagonal(), dtype=float).sum())


def whiten(upper: np.ndarray, columns: np.ndarray) -> None:
    """Multiply `columns` (n, any) by U⁻ᵀ in place, given `factorise`'s U (n, n)."""
    assert columns.flags.c_contiguous and columns.dtype == upper.dtype and columns.size
    count, width = (ctypes.byref(ctypes.c_int(size)) for size in columns.shape)
    alpha, solve = (
        np.ones(1, upper.dtype),
        _routine("blas", _PREFIXES[upper.dtype.name] + "trsm", 11),
    )
    arrays = alpha.ctypes, upper.ctypes, count, columns.ctypes, width
    solve(b"R", b"L", b"T", b"N", width, count, *arrays)


def invert(matrix: np.ndarray) -> float:
    """Invert in place, reading only the upper triangle. Returns the log determinant."""
    log_determinant = factorise(matrix)
    if len(matrix):
        _call(_PREFIXES[matrix.dtype.name] + "potri", matrix)
        mirror(matrix)
    return log_determinant


@in_place
def mirror(matrix: np.ndarray) -> None:
    """Copy the upper triangle of a square matrix into the lower."""
    for first in range(0, len(matrix), 16):  # a strip at a time, which stays in the cache
        for i in range(first + 1, len(matrix)):
            for j in range(first, min(first + 16, i)):
                matrix[i, j] = matrix[j, i]
