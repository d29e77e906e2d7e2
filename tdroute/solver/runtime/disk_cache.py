"""Compiled kernels on disk.

A kernel has its callees and constants built in, but Numba notices a change only in the kernel's own file.
So the cached files here are named after all the sources that a kernel can draw on.
"""

import hashlib
import logging
import warnings
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

from tdroute.model.errors import TdrouteWarning
from tdroute.model.progress import COMPILER_LOG

KERNEL_PACKAGES = ("forecast", "solver", "model")


@cache
def _sources_digest() -> str:
    digest = hashlib.sha256()
    for package in KERNEL_PACKAGES:
        for path in sorted((Path(__file__).parents[2] / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _warn_once() -> None:
    message = (
        "cannot keep compiled code on disk, so each start compiles it again; set NUMBA_CACHE_DIR to a writable folder"
    )
    warnings.warn(message, TdrouteWarning, stacklevel=2)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        name = f"{self._impl.filename_base}.{_sources_digest()}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, _sources_digest())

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
            if _sources_digest() not in path.name:
                path.unlink(missing_ok=True)


def attach(dispatcher: Any) -> None:
    if not hasattr(dispatcher, "py_func"):  # NUMBA_DISABLE_JIT is set
        return
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)  # noqa: SLF001  (what Numba's own cache=True does)
    except RuntimeError:  # it found no folder to write to
        _warn_once()
