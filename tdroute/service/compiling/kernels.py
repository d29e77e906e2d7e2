"""The kernels that Python calls. Those that only other kernels call are built into these."""

import dis
import importlib
import pkgutil
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from numba.extending import is_jitted

Kernel = Any  # Numba's dispatcher
_PACKAGES = ("solver", "forecast", "loaded", "planning", "jobs", "service")


def name_of(kernel: Kernel) -> str:
    return f"{kernel.__module__}.{kernel.__name__}"


def folder_of(kernel: Kernel) -> Path | None:
    """Where its compiled code is kept. None if no folder can be written."""
    folder = kernel._cache.cache_path
    return Path(folder) if folder else None


def called_from_python() -> list[Kernel]:
    modules = list(_modules())
    names = {name for module in modules for name, value in vars(module).items() if is_jitted(value)}
    found = {kernel for module in modules for kernel in _called_in(module, names)}
    return sorted(found, key=name_of)


def _modules() -> Iterator[ModuleType]:
    for name in _PACKAGES:
        package = importlib.import_module(f"tdroute.{name}")
        for each in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            yield importlib.import_module(each.name)


def _called_in(module: Any, names: set[str]) -> Iterator[Kernel]:
    """Those that a plain function names, either alone or after their module."""
    known = vars(module)
    for code in _nested(module.__loader__.get_code(module.__name__)):
        if names.isdisjoint(code.co_names) or is_jitted(known.get(code.co_qualname.partition(".")[0])):
            continue
        named = None
        for step in dis.get_instructions(code):
            if step.opname == "LOAD_GLOBAL":
                named = known.get(step.argval)
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(named, ModuleType):
                named = vars(named).get(step.argval)
            elif step.opname != "EXTENDED_ARG":
                named = None
            if is_jitted(named):
                yield named


def _nested(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _nested(constant)
