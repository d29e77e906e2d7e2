"""The stored outlook: the network's state every five minutes, and its links' drift every hour.

Arrays by link are in the order of `position`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tdroute.forecast.survey import LEVEL_LIFE_SECONDS, STATE_LIFE_SECONDS, Drift, State
from tdroute.model.arrays import Bytes
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads import networks

_UNSURVEYED = "network_id = %(id)s AND NOT is_surveyed AND kind IN ('structure', 'costs', 'measurements')"
_LATEST = """FROM tdroute.{} WHERE network_id = %(id)s AND at <= to_timestamp(%(at)s) AND at > to_timestamp(%(at)s - {})
             ORDER BY at DESC LIMIT 1"""


@dataclass(frozen=True)
class Coverage:
    """The outlook is kept from `since` on, and is right up to `until`."""

    since: float
    until: float


def _bytes(value: bytes | None) -> Bytes:
    return np.frombuffer(value or b"", np.uint8)


def coverage(connection: Connection, network_id: int) -> Coverage | None:
    """None for a network that has learned no model."""
    query = f"""SELECT date_part('epoch', since), date_part('epoch', least(surveyed_until,
                    (SELECT min(earliest) FROM tdroute.change WHERE {_UNSURVEYED})))
                FROM tdroute.forecast_model WHERE network_id = %(id)s"""
    row = connection.execute(query, {"id": network_id}, binary=True).fetchone()
    return Coverage(*row) if row else None


def claim(connection: Connection, network_id: int, now: float) -> Coverage | None:
    """Take on the changes so far, in a transaction that other surveys wait for."""
    values = {"id": network_id, "now": now}
    networks.hold_links(connection, network_id)
    query = """SELECT date_part('epoch', since), date_part('epoch', surveyed_until) FROM tdroute.forecast_model
               WHERE network_id = %(id)s FOR UPDATE"""
    row = connection.execute(query, values, binary=True).fetchone()
    if row is None:
        return None
    since, surveyed_until = row
    query = f"""WITH taken AS (UPDATE tdroute.change SET is_surveyed = true WHERE {_UNSURVEYED} RETURNING earliest),
                    done AS (UPDATE tdroute.forecast_model SET surveyed_until = to_timestamp(%(now)s)
                             WHERE network_id = %(id)s)
                SELECT date_part('epoch', coalesce(min(earliest), 'infinity')) FROM taken"""
    (earliest_change,) = one(connection, query, values)
    return Coverage(since, min(surveyed_until, earliest_change))


def forget(connection: Connection, network_id: int, after: float = -float("inf")) -> int:
    query = "DELETE FROM tdroute.{} WHERE network_id = %s AND at > to_timestamp(%s)"
    return sum(connection.execute(query.format(table), [network_id, after]).rowcount for table in ("outlook", "drift"))


def store(connection: Connection, network_id: int, states: Sequence[State], drift: Drift | None) -> None:
    connection.execute(
        """INSERT INTO tdroute.outlook (network_id, at, day_factor, areas, lean)
           SELECT %s, to_timestamp(at), factor, areas, lean
           FROM unnest(%b::float8[], %b::float8[], %b::bytea[], %b::float8[]) s (at, factor, areas, lean)""",
        [
            network_id,
            [state.at for state in states],
            [state.day_factor for state in states],
            [state.areas.tobytes() for state in states],
            [state.lean for state in states],
        ],
    )
    if drift:
        query = "INSERT INTO tdroute.drift (network_id, at, hour, levels) VALUES (%s, to_timestamp(%s), %b, %b)"
        connection.execute(query, [network_id, drift.at, drift.hour.tobytes(), drift.levels.tobytes()])


def hours_after(connection: Connection, network_id: int, start: float) -> dict[float, Bytes]:
    query = "SELECT date_part('epoch', at), hour FROM tdroute.drift WHERE network_id = %s AND at > to_timestamp(%s)"
    return {at: _bytes(hour) for at, hour in connection.execute(query, [network_id, start], binary=True)}


def load(connection: Connection, network_id: int, as_of: float) -> tuple[State | None, float, Bytes]:
    """The state that holds then, and the instant and the levels of the drift that does."""
    query = f"""SELECT s.*, d.* FROM (SELECT) one
        LEFT JOIN (SELECT date_part('epoch', at), day_factor, areas, lean
            {_LATEST.format("outlook", STATE_LIFE_SECONDS)}) s ON true
        LEFT JOIN (SELECT date_part('epoch', at), levels {_LATEST.format("drift", LEVEL_LIFE_SECONDS)}) d ON true"""
    at, day_factor, areas, lean, drift_at, levels = one(connection, query, {"id": network_id, "at": as_of})
    state = None if at is None else State(at, day_factor, _bytes(areas), lean)
    return state, drift_at or 0.0, _bytes(levels)
