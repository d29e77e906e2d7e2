"""Every test watches for a kernel that a ready server would have to compile."""

import sys
from functools import cache
from unittest.mock import patch

from numba.core.dispatcher import Dispatcher

from tdroute.service.compiling import kernels, signatures

compiled_ahead = cache(kernels.called_from_python)


def noting_late_calls(notes):
    """Numba comes here for each call from Python whose types a kernel has not been loaded for."""
    compile_for = Dispatcher._compile_for_args

    def watched(kernel, *arguments):
        callers = list(own_callers())
        # A test of the solver alone may pass any types, and a backtest is no work of a server.
        is_served = callers and not callers[-1].startswith(("tdroute.solver", "tdroute.forecast"))
        if is_served and not kernel.__module__.startswith("tdroute.evaluation"):
            notes.extend(f"{callers[0]}: {fault}" for fault in faults(kernel, arguments))
        return compile_for(kernel, *arguments)

    return patch.object(Dispatcher, "_compile_for_args", watched)


def own_callers():
    frame = sys._getframe()
    while frame := frame.f_back:
        if (module := frame.f_globals.get("__name__", "")).startswith("tdroute."):
            yield f"{module}:{frame.f_lineno}"


def faults(kernel, arguments):
    if kernel not in compiled_ahead():
        return [f"{kernels.name_of(kernel)} is not compiled ahead; call it by its own name"]
    return differences(kernel.py_func, map(kernel.typeof_pyval, arguments))


def differences(owner, given_types):
    for (name, expected), given in zip(signatures.parts_of(owner).items(), given_types, strict=True):
        fields_of = getattr(expected, "instance_class", None)
        if fields_of and fields_of is getattr(given, "instance_class", None):
            yield from differences(fields_of, given)
        elif given != expected:
            yield f"{name} is {given}, not {expected}; convert it, or mend its annotation or signatures.AXES"
