"""The decorators that compile kernels, and cache them on disk. All but `brief` release the GIL."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

from tdroute.solver.runtime import disk_cache

Function = TypeVar("Function", bound=Callable[..., object])


def _compiled(function: Function, nogil: bool = True, **options: bool) -> Function:
    dispatcher = numba.njit(nogil=nogil, error_model="numpy", **options)(function)
    disk_cache.attach(dispatcher)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing.

    Without Numba's runtime, passing a tuple of arrays costs no reference counting, which otherwise
    takes longer than the search itself.
    """
    return _compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A kernel for inner loops, copied into its callers."""
    return _compiled(function, _nrt=False, forceinline=True)


def allocating(function: Function) -> Function:
    """Compile a function that makes arrays of its own."""
    return _compiled(function)


def brief(function: Function) -> Function:
    """Like `allocating`, for work that takes less time than handing the GIL to another thread and back."""
    return _compiled(function, nogil=False)
