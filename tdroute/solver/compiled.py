"""The decorators that compile kernels: cached on disk, and free of the GIL."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing.

    Without Numba's runtime, passing a tuple of arrays costs no reference counting, which otherwise
    takes longer than the search itself.
    """
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function))


def inlined(function: Function) -> Function:
    """A kernel for inner loops, copied into its callers."""
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False, forceinline=True)
    return cast(Function, compiler(function))


def allocating(function: Function) -> Function:
    """Compile a function that makes arrays of its own."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
