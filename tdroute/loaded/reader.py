"""How the parts of a loaded network read more of it."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from tdroute.repository.database.server import Connection

Reader = Callable[[], AbstractContextManager[Connection]]


class Outdated(Exception):
    """The network or its costs changed between two loads that belong together."""
