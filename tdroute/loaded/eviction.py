"""Keeping a cache to its size."""

from typing import TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")


def newest(cache: dict[Key, Value], count: int) -> dict[Key, Value]:
    """The entries that were added last. It is a new dict, since other threads may be reading the old one."""
    return dict(list(cache.items())[-count:])
