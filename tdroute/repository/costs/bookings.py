"""Booked routes, and their load."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdroute.model.arrays import Booking, Load, offsets
from tdroute.repository.database.bulk import array_elements, booked_load, fields
from tdroute.repository.database.server import Connection, bare_row, one

_KEPT = "interval '6 hours'"  # after its last minute, for questions about the past
_BOOK = b"SELECT tdroute._book($1, $2, to_timestamp($3), $4, $5, $6, $7, $8)"
_OF_TRIPS = b"SELECT * FROM tdroute._booked_routes($1, $2)"


def _text_array(texts: Sequence[str]) -> bytes:
    escaped = (text.replace("\\", "\\\\").replace('"', '\\"') for text in texts)
    return ('{"' + '","'.join(escaped) + '"}').encode()


def _number_array(numbers: NDArray[Any]) -> bytes:
    return ("{" + ",".join(map(str, numbers.tolist())) + "}").encode()


def store(connection: Connection, network_id: int, edition: str, routes: Mapping[str, Booking]) -> bool:
    """Routes that were made at one instant, by trip. Returns False if the roads are no longer of that edition."""
    trips = sorted(routes)  # the order of their locks
    links, instants, busy_ms, made_at = zip(*(routes[trip] for trip in trips), strict=True)
    ends = offsets(np.array([len(own) for own in links]))[1:]
    scalars = [str(each).encode() for each in (network_id, edition, made_at[0])]
    by_link = [_number_array(np.concatenate(each)) for each in (links, instants, busy_ms)]
    (is_booked,) = bare_row(connection, _BOOK, [*scalars, _text_array(trips), _number_array(ends), *by_link])
    return is_booked == b"\1"


def of_trips(connection: Connection, network_id: int, trips: Sequence[str]) -> dict[str, Booking]:
    heads, packed = bare_row(connection, _OF_TRIPS, [str(network_id).encode(), _text_array(trips)])
    if heads is None:
        return {}
    places, counts, dates = fields(heads, "i4 i4 f8")
    routes = np.split(array_elements(packed, 3 * counts, "i8"), 3 * counts.cumsum()[:-1])
    return {
        trips[place - 1]: Booking(*route.reshape(3, -1), made_at)  # type: ignore[call-arg]
        for place, route, made_at in zip(places.tolist(), routes, dates.tolist(), strict=True)
    }


def cancel(connection: Connection, network: str, trip: str) -> None:
    connection.execute("SELECT tdroute.cancel_booking(%s, %s)", [network, trip])


def cancel_any(connection: Connection, network_id: int, trips: Sequence[str]) -> None:
    connection.execute("SELECT tdroute._cancel_booking(%s, id) FROM unnest(%s::text[]) id", [network_id, list(trips)])


def load_from(connection: Connection, network_id: int, minute: int) -> Load:
    """At least all of the minutes from that one on. Its links are positions."""
    return booked_load(one(connection, "SELECT tdroute._booked_load(%s, NULL, %s)", [network_id, minute])[0])


def drop_all(connection: Connection, network_id: int) -> int:
    """Returns how many routes there were. They go first, which waits for any cancelling and the load that it adds."""
    count = connection.execute("DELETE FROM tdroute.booked_route WHERE network_id = %s", [network_id]).rowcount
    connection.execute("DELETE FROM tdroute.booked_load WHERE network_id = %s", [network_id])
    return count


def delete_expired(connection: Connection) -> None:
    """Those of a simulated day stay for as long after they were stored."""
    ends = {"booked_route": "coalesce(instants[cardinality(instants)], 0)", "booked_load": "last_minute * 60.0"}
    for table, end in ends.items():
        connection.execute(
            f"DELETE FROM tdroute.{table} WHERE greatest(stored_at, to_timestamp({end})) < now() - {_KEPT}"
        )
