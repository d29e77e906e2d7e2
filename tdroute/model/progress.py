"""How long work says where it is."""

from collections.abc import Callable

Progress = Callable[[str], None]

COMPILER_LOG = "tdroute.compiler"  # it gets a debug record for each function that has to be compiled


def silent(_: str) -> None:
    """Report nothing."""
