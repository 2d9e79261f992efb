"""Machine code for the few loops that visit every point of every profile."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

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
