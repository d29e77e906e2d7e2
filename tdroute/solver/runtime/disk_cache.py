"""Compiled kernels on disk.

A kernel has its callees and constants built in, but Numba notices a change only in the kernel's own file.
So the cached files here are named after that file and all that it imports, however indirectly.
"""

import hashlib
import logging
import re
import warnings
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

from tdroute.model.errors import TdrouteWarning
from tdroute.model.progress import COMPILER_LOG

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from (tdroute[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _source(module: str) -> str:
    """Empty for a package, and for a name that is no module."""
    path = _ROOT / f"{module.replace('.', '/')}.py"
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@cache
def _with_imports(module: str) -> frozenset[str]:
    found = {module}
    for origin, names in _IMPORT.findall(_source(module)):
        members = [] if _source(origin) else [f"{origin}.{name}" for name in re.findall(r"\w+", names)]
        found.update(*map(_with_imports, [origin, *members]))
    return frozenset(found)


@cache
def sources_digest(module: str) -> str:
    """Of a module and of all of tdroute that it imports."""
    sources = "".join(map(_source, sorted(_with_imports(module))))
    return hashlib.sha256(sources.encode()).hexdigest()[:16]


@cache
def _warn_once() -> None:
    message = (
        "cannot keep compiled code on disk, so each start compiles it again; set NUMBA_CACHE_DIR to a writable folder"
    )
    warnings.warn(message, TdrouteWarning, stacklevel=2)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._digest = sources_digest(function.__module__)
        name = f"{self._impl.filename_base}.{self._digest}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, self._digest)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            stored = super().load_overload(signature, context)
        except OSError:
            stored = None
        if stored is None:
            logging.getLogger(COMPILER_LOG).debug("compiling %s", self._name)
        return stored

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
            self._remove_other_versions()
        except OSError:
            _warn_once()

    def _remove_other_versions(self) -> None:
        kernel_name = self._impl.filename_base.partition("-")[0]  # without its line number
        for path in Path(self.cache_path).glob(f"{kernel_name}-*.nb[ic]"):
            if self._digest not in path.name:
                path.unlink(missing_ok=True)


def attach(dispatcher: Any) -> None:
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)  # noqa: SLF001  (what Numba's own cache=True does)
    except RuntimeError:  # it found no folder to write to
        _warn_once()
