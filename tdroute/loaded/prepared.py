"""What takes long to prepare of a large network, kept in files that a machine's processes map into memory and share.

A file is only a copy. Its name has a digest of all that it was made from, which includes an edition that the database
draws at random for each change, and the code. So a stale or foreign file is never opened, and any may be deleted.
"""

import hashlib
import mmap
import os
import pickle
import stat
import struct
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import platformdirs

from tdroute.model.clock.times import DAY
from tdroute.model.file_lock import alone
from tdroute.solver.runtime.disk_cache import sources_digest

Content = TypeVar("Content")
FEWEST_LINKS = 10_000  # a smaller network is made again in a few hundredths of a second
_UNUSED_SECONDS = 30 * DAY
_ALIGNMENT = 64
# A file has its arrays, then the pickle of the rest, and then the digest, where that pickle starts and the file's size.
_END = struct.Struct("<32sQQ")


def folder() -> Path:
    if given := os.environ.get("TDROUTE_CACHE"):
        return Path(given).expanduser()
    home = os.environ.get("TDROUTE_HOME")
    return Path(home).expanduser() / "prepared" if home else platformdirs.user_cache_path("tdroute") / "prepared"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Copy:
    """One thing that is prepared of a network. A newer edition takes the place of the last."""

    network: str  # its key, which no network of any other database has
    what: str
    edition: object
    module: str  # the one that makes it

    @property
    def _key(self) -> str:
        return _digest(self, sources_digest(self.module), sources_digest(__name__), sys.version, np.__version__)

    @property
    def _prefix(self) -> str:
        return f"{self.network}-{_digest(self.what)[:8]}"

    @property
    def _path(self) -> Path:
        return folder() / f"{self._prefix}-{self._key}"

    def load(self) -> Any | None:
        """None if there is no whole file. Writing to one of its arrays changes this process's view alone."""
        try:
            with self._path.open("rb") as file:
                if not _is_own(os.fstat(file.fileno())):
                    return None
                content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
            key, start, size = _END.unpack(content[-_END.size :])
        except (OSError, ValueError, struct.error):
            return None
        if (key, size) != (self._key.encode(), len(content)):
            return None
        with suppress(OSError):
            self._path.touch()
        pickled, spans = pickle.loads(content[start : -_END.size])
        return pickle.loads(pickled, buffers=[content[first:last] for first, last in spans])

    def keep(self, content: Content) -> Content:
        """Returns the mapped copy, or `content` itself where no file can be written."""
        with suppress(OSError):
            self._write(content)
        return self.load() or content

    def load_or_make(self, make: Callable[[], Content]) -> Content:
        """Of the processes that need it at the same time, one makes it."""
        if (content := self.load()) is None:
            with suppress(OSError):
                folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            with alone(folder() / f"{self._prefix}-.lock"):
                content = self.load() or self.keep(make())
        return content

    def _write(self, content: object) -> None:
        arrays, spans = list[pickle.PickleBuffer](), []
        pickled = pickle.dumps(content, protocol=5, buffer_callback=arrays.append)
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(prefix=f"{self._prefix}-", suffix=".draft", dir=folder())
        try:
            with os.fdopen(handle, "wb") as file:
                for array in arrays:
                    file.write(bytes(-file.tell() % _ALIGNMENT))
                    spans.append((file.tell(), file.tell() + file.write(array.raw())))
                start, rest = file.tell(), pickle.dumps((pickled, spans))
                file.write(rest + _END.pack(self._key.encode(), start, start + len(rest) + _END.size))
                file.flush()
                os.fsync(file.fileno())  # or a power cut could leave a file of the right size with holes
            Path(draft).replace(self._path)
        finally:
            Path(draft).unlink(missing_ok=True)
        self._remove_others()

    def _remove_others(self) -> None:
        for path in folder().glob("????????-????-????-????-????????????-????????-*"):
            is_replaced = path.name.startswith(self._prefix) and path != self._path and path.suffix != ".lock"
            with suppress(OSError):
                if is_replaced or path.stat().st_mtime < time.time() - _UNUSED_SECONDS:
                    path.unlink()


def forget(network: str) -> None:
    with suppress(OSError):
        for path in folder().glob(f"{network}-*"):
            path.unlink(missing_ok=True)


def _is_own(status: os.stat_result) -> bool:
    """Loading a pickle can run code, so no one else may have written it."""
    if sys.platform == "win32":
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
