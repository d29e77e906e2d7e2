"""Work that runs beside the cycles, so that it delays none of them."""

import threading
from collections.abc import Callable


class BackgroundJob:
    """At most one run at a time. Its thread is a daemon, since stopping in the middle only rolls a transaction back."""

    def __init__(self, name: str, work: Callable[[], None]) -> None:
        self._name = name
        self._work = work
        self._thread: threading.Thread | None = None

    def start_if_idle(self) -> bool:
        if self._thread and self._thread.is_alive():
            return False
        self._thread = threading.Thread(target=self._work, name=self._name, daemon=True)
        self._thread.start()
        return True

    def finish(self) -> None:
        if self._thread:
            self._thread.join()
