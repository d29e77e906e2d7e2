"""Every error that tdroute raises on purpose."""

import re
from collections.abc import Iterable


class TdrouteError(Exception):
    """The base of all tdroute errors. Its message names the cause and the cure."""


class InvalidInput(TdrouteError, ValueError):
    """An argument, a file or a row cannot be used."""


class OffTheMap(InvalidInput):
    """No road or node is near enough to a place."""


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


class ConnectionLost(DatabaseError):
    """The server went away. Whatever was not committed is undone."""


class NotPossibleNow(DatabaseError):
    """A lock or a right was lacking. Optional work can be left to a later cycle."""


class TdrouteWarning(UserWarning):
    """Input was usable but had more than one reading."""


def without_password(text: str) -> str:
    """For a database URL that was given where something else belongs."""
    return re.sub(r"(?s)(://?[^:/@]*:).*(?=@)|(password ?= ?).*", r"\1\2***", text)


def quoted(value: object, width: int = 60) -> str:
    """A user's value, made safe and short for a one-line message."""
    text = without_password(str(value))
    return repr(text if len(text) <= width else text[:width] + "...")


def listed(values: Iterable[object], most: int = 8, width: int = 60) -> str:
    names = [quoted(value, width) for value in values]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more or "none"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def missing_extra(feature: str, extra: str, package: str, error: ImportError) -> TdrouteError:
    """Why `package` could not be imported. It may well be installed, and lack a library of the system."""
    if isinstance(error, ModuleNotFoundError) and error.name == package:
        return TdrouteError(f"{feature} needs the '{extra}' extra; in the checkout, run: pip install '.[{extra}]'")
    return TdrouteError(f"{feature} needs {package}, which is installed but does not load: {error}")
