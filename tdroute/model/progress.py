"""The callback by which long work reports its progress."""

from collections.abc import Callable

Progress = Callable[[str], None]

COMPILER_LOG = "tdroute.compiler"  # it gets a debug record for each function that has to be compiled


def silent(_: str) -> None:
    """Report nothing."""
