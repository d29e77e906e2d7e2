"""Stored profiles. A tree set or a trip refers to one by its name, or holds the fields of one that has none."""

import json
import re
from dataclasses import asdict

from tdroute.model.errors import InvalidInput, NotFound, listed, quoted
from tdroute.model.profiles import CAR, KINDS, RESERVED_NAMES, Profile
from tdroute.repository.database.server import Connection

_OF_KINDS = {str(kind): Profile(kind) for kind in KINDS}


def as_text(profile: Profile | str | None) -> str | None:
    return json.dumps(asdict(profile)) if isinstance(profile, Profile) else profile


def from_text(text: str | None) -> Profile | str | None:
    if text is None or not text.lstrip().startswith("{"):
        return text
    try:
        return Profile(**json.loads(text))
    except (ValueError, TypeError, RecursionError) as error:
        raise InvalidInput(f"cannot read the profile {quoted(text)}: {error}") from None


def put(connection: Connection, network_id: int, name: str, profile: Profile) -> None:
    if not re.fullmatch(r"[\w-]{1,60}", name) or name in RESERVED_NAMES:
        raise InvalidInput(
            f"cannot call a profile {quoted(name)}; use letters, digits, _ and -, and none of {listed(RESERVED_NAMES)}"
        )
    query = "INSERT INTO tdroute.profile VALUES (%s, %s, %s) ON CONFLICT (network_id, name) DO UPDATE SET fields = %s"
    connection.execute(query, [network_id, name, as_text(profile), as_text(profile)])


def all_of(connection: Connection, network_id: int) -> dict[str, Profile]:
    rows = connection.execute("SELECT name, fields FROM tdroute.profile WHERE network_id = %s ORDER BY 1", [network_id])
    return {name: Profile(**json.loads(fields)) for name, fields in rows}


def resolved(given: Profile | str | None, stored: dict[str, Profile]) -> Profile:
    """A kind of vehicle stands for itself, unless a stored profile has its name."""
    if given is None or isinstance(given, Profile):
        return given or CAR
    if not isinstance(given, str):
        raise InvalidInput(f"a profile is a tdroute.Profile or a name, not {quoted(given)}")
    if (found := stored.get(given) or _OF_KINDS.get(given)) is None:
        raise NotFound(f"unknown profile {quoted(given)}; the profiles are: {listed(stored | _OF_KINDS, 20)}")
    return found


def drop(connection: Connection, network_id: int, network: str, name: str) -> None:
    if name not in (stored := all_of(connection, network_id)):
        raise NotFound(f"unknown profile {quoted(name)}; the stored profiles are: {listed(stored)}")
    query = """SELECT 'tree set', name FROM tdroute.tree_set WHERE network_id = %s AND profile = %s
               UNION ALL SELECT 'trip', trip_id FROM tdroute.trip WHERE network = %s AND profile = %s LIMIT 1"""
    if user := connection.execute(query, [network_id, name, network, name]).fetchone():
        raise InvalidInput(f"{user[0]} {quoted(user[1])} uses profile {quoted(name)}; remove that first")
    connection.execute("DELETE FROM tdroute.profile WHERE network_id = %s AND name = %s", [network_id, name])
