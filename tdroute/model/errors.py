"""Every error that tdroute raises on purpose."""

from collections.abc import Iterable


class TdrouteError(Exception):
    """The base of all tdroute errors. Its message names the cause and the cure."""


class InvalidInput(TdrouteError, ValueError):
    """An argument, a file or a row cannot be used."""


class NotFound(TdrouteError, LookupError):
    """A network, node, link, subnetwork, tree set, root or run does not exist."""


class AlreadyExists(TdrouteError):
    """The name is taken."""


class NoRoute(TdrouteError):
    """The destination cannot be reached."""


class LimitExceeded(TdrouteError):
    """The request is past one of the stated limits."""


class DatabaseError(TdrouteError):
    """PostgreSQL cannot be reached, has another schema version, or refused a statement."""


class TdrouteWarning(UserWarning):
    """Input was usable but had more than one reading."""


def quoted(value: object, width: int = 60) -> str:
    """A user's value, made safe and short for a one-line message."""
    text = str(value)
    return repr(text if len(text) <= width else text[:width] + "...")


def listed(values: Iterable[object], most: int = 8) -> str:
    names = [quoted(value) for value in values]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more or "none"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def missing_extra(feature: str, extra: str) -> TdrouteError:
    return TdrouteError(f"{feature} needs the '{extra}' extra; in the checkout, run: pip install '.[{extra}]'")
