"""Stopping a question whose answer is no longer wanted. Long work asks between its steps."""

from collections.abc import Callable
from contextvars import ContextVar

is_wanted: ContextVar[Callable[[], bool]] = ContextVar("is_wanted", default=lambda: True)


class Cancelled(Exception):
    """No `TdrouteError`, so that nothing takes it for an answer such as "no route"."""


def stop_if_cancelled() -> None:
    if not is_wanted.get()():
        raise Cancelled
