"""Checks of what callers pass in."""

import math
import numbers
from collections.abc import Iterable
from typing import Any, Literal, get_args

from tdroute.model import limits
from tdroute.model.errors import InvalidInput, quoted

_REAL = (float, int, numbers.Real)  # the first two are quicker to check
Id = str | int
Mode = Literal["anticipatory", "quasi-dynamic", "static"]
Waiting = Literal["allowed", "forbidden"]
DrivingSide = Literal["left", "right"]
Direction = Literal["depart", "arrive", "guidance"]
Algorithm = Literal["auto", "dijkstra", "astar", "label-correcting", "cooke-halsey"]
ExpectedAlgorithm = Literal["hall", "equation-4", "hall-original", "hall-first-bound", "hall-timed-bounds"]


def choice(value: str, options: Any, what: str) -> str:
    if value not in options.__args__:
        raise InvalidInput(f"unknown {what} {quoted(value)}; use one of: {', '.join(get_args(options))}")
    return value


def as_id(value: Id, what: str) -> str:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str):
        raise InvalidInput(f"a {what} is text or an integer, not {type(value).__name__} {quoted(value)}")
    # The round trip catches lone surrogates, which the shell makes of bytes that are not UTF-8.
    encoded = value.encode(errors="replace")
    if not value or "\0" in value or len(encoded) > limits.ID_BYTES or encoded.decode() != value:
        raise InvalidInput(f"a {what} is 1 to {limits.ID_BYTES} bytes of text, not {quoted(value)}")
    return value


def many(values: Any) -> list[Any]:
    """A list of the values, or of the one value. A text is one value, not its letters."""
    return [values] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)


def as_ids(values: Iterable[Id] | Id, what: str) -> list[str]:
    return [as_id(value, what) for value in many(values)]


def in_range(value: float, what: str, low: float, high: float = math.inf) -> float:
    if not isinstance(value, _REAL) or not (math.isfinite(value) and low <= value <= high):
        span = f"from {low:,.10g} to {high:,.10g}" if high < math.inf else f"of at least {low:,.10g}"
        raise InvalidInput(f"{what} must be a number {span}, not {quoted(value)}")
    return float(value)


def whole(value: int, what: str, low: int, high: float = math.inf) -> int:
    if in_range(value, what, low, high) != int(value):
        raise InvalidInput(f"{what} must be a whole number, not {quoted(value)}")
    return int(value)
