"""The triangle R of a QR decomposition.

scipy's wrappers of LAPACK hold the interpreter's lock, so threads that reduce pulsars would wait for each other. The
routines are therefore called through the pointers that scipy keeps for compiled code.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import LowLevelCallable
from scipy.linalg import cython_lapack

from ..support.types import Array

ROWS_AT_ONCE = 2048  # keeps the QR in cache


@cache
def _routine(name: str) -> Callable[..., None] | None:
    """None if this build of scipy counts in anything but C's int."""
    entry = LowLevelCallable.from_cython(cython_lapack, name)
    if not entry.signature.startswith("void (int *, int *, int *,"):
        return None
    address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None)(address_in(entry.function, entry.signature.encode()))


def _call(routine: Callable[..., None], *arguments: int | Array) -> None:
    """Arrays must be of doubles, in Fortran's order."""
    pointers = [each.ctypes if isinstance(each, np.ndarray) else ctypes.byref(ctypes.c_int(each)) for each in arguments]
    routine(*pointers, ctypes.byref(bad_argument := ctypes.c_int()))
    assert not bad_argument.value


def triangle(matrix: Array) -> Array:
    """R, by the recursive routine that is fast on tall matrices."""
    (height, width), routine = matrix.shape, _routine("dgeqrt")
    if not routine or not matrix.size:
        return np.linalg.qr(matrix).R
    factored, panel = np.array(matrix, float, order="F"), min(32, height, width)
    reflectors, work = np.empty((2, panel * width))
    _call(routine, height, width, panel, factored, height, reflectors, panel, work)
    return np.triu(factored[:width])


def extended(upper: Array, rows: Array) -> Array:
    """R of a matrix, from the square R of its earlier rows and the rest of them."""
    width, routine = rows.shape[1], _routine("dtpqrt")
    assert upper.shape == (width, width)
    if not routine or not width:
        return np.linalg.qr(np.vstack([upper, rows])).R
    upper, panel = np.array(upper, float, order="F"), min(16, width)
    reflectors, work = np.empty((2, panel * width))
    for start in range(0, len(rows), ROWS_AT_ONCE):
        block = np.array(rows[start : start + ROWS_AT_ONCE], float, order="F")
        _call(routine, len(block), width, 0, panel, upper, width, block, len(block), reflectors, panel, work)
    return upper
