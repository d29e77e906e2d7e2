"""The decorators that compile kernels, and cache them on disk. All but `brief` release the GIL."""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from tdroute.solver.runtime import disk_cache

Function = TypeVar("Function", bound=Callable[..., object])


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile a function again for each constant that another passes to it."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


class _InnerDispatcher(_Dispatcher):
    def __call__(self, *_: object) -> NoReturn:
        raise TypeError(f"only compiled code can call {self.__name__}")


def _compiled(function: Function, kind: type[_Dispatcher] = _Dispatcher, **options: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    usual = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    dispatcher = kind(function, targetoptions=usual | options)
    disk_cache.attach(dispatcher)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing.

    Without Numba's runtime, passing a tuple of arrays costs no reference counting, which otherwise
    takes longer than the search itself.
    """
    return _compiled(function, _nrt=False)


def inner(function: Function) -> Function:
    """A kernel that only compiled code calls. The code that unpacks Python's arguments takes longest to compile."""
    return _compiled(function, _InnerDispatcher, _nrt=False, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """An `inner` kernel that is copied into its callers."""
    return _compiled(function, _InnerDispatcher, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def allocating(function: Function) -> Function:
    """Compile a function that makes arrays of its own."""
    return _compiled(function)


def inner_allocating(function: Function) -> Function:
    """Like `allocating`, for one that only compiled code calls."""
    return _compiled(function, _InnerDispatcher, no_cpython_wrapper=True)


def brief(function: Function) -> Function:
    """Like `allocating`, for work that takes less time than handing the GIL to another thread and back."""
    return _compiled(function, nogil=False)
