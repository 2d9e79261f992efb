"""Numba compilation, for the few loops that visit every point of a profile or every small matrix of a batch."""

from collections.abc import Callable
from math import prod
from typing import Any, TypeVar, cast

import numba
import numpy as np

from solvers.arrays import Floats

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use and cache on disk.

    Numba's cache watches only the file that defines a function, so a compiled function must not call
    one from another file. There is no fast math: with it, code just compiled and code read from the cache
    can round differently, so that a result would depend on which process worked it out.
    """
    options = {"error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write the cache
        return cast(Function, numba.njit(**options)(function))


def flat(values: Floats, axes: int) -> Floats:
    """The array as a kernel takes it: C-contiguous floats, with all but the last `axes` axes merged into one."""
    leading = values.ndim - axes
    rows = values.reshape(prod(values.shape[:leading]), *values.shape[leading:])
    return rows if rows.flags.carray and rows.dtype == float else np.array(rows, float, order="C")


def unrolled(size: int) -> tuple[int, ...]:
    """A small size as a tuple's length. A kernel is compiled for each such length, and so unrolls its loops over it."""
    return (0,) * size
