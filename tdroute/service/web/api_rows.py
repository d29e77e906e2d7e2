"""Rows that the JSON API reads and writes through the public SQL, so that a reader's or a feed's role is enough."""

import time
from collections.abc import Iterable, Mapping
from typing import Any
from zoneinfo import ZoneInfo

from tdroute.formats.tables.units import SPEEDS
from tdroute.jobs.traffic.recording import Names
from tdroute.model.arguments import as_id
from tdroute.model.clock.times import to_datetime, to_seconds
from tdroute.model.errors import InvalidInput, quoted
from tdroute.repository.roads import networks
from tdroute.repository.traffic import feed_views
from tdroute.repository.trees import published
from tdroute.service.network.network import Network

Known = dict[tuple[str, bool], float | None]  # the metres, by id and whether it is a segment's


def stored_path(network: Network, origin: str, destination: str, tree_set: str) -> list[dict[str, Any]]:
    names = as_id(origin, "node id"), as_id(destination, "node id"), as_id(tree_set, "tree set name")
    with network._server.connect() as connection:
        return published.path(connection, network.name, *names)


def insert(network: Network, view: feed_views.View, rows: Mapping[int, dict[str, Any]]) -> tuple[int, list[str]]:
    """Add numbered rows as a feed does in SQL. Returns how many were new, and what was unusable."""
    zone, now = network.settings.tzinfo, time.time()
    timed, problems = [], []
    known = _looked_up(network, rows.values()) if view == "measurement" else {}
    for number, row in rows.items():
        try:
            if row.get("valid") is False:
                raise InvalidInput("invalid fix")
            values = _with_travel_time(row, known) if view == "measurement" else row
            timed.append(values | {"observed_at": to_datetime(_instant(row["observed_at"], zone, now), zone)})
        except InvalidInput as error:
            problems.append(f"unusable {view} in row {number}: {error}")
    with network._server.connect() as connection:
        count, warnings = feed_views.insert(connection, view, network.name, timed)
    return count, problems + warnings


def _instant(given: str | None, zone: ZoneInfo, now: float) -> float:
    try:
        return now if given is None else to_seconds(given, zone)
    except InvalidInput as error:
        raise InvalidInput(f"observed_at: {error}") from None


def _looked_up(network: Network, rows: Iterable[dict[str, Any]]) -> Known:
    """The lengths for the rows with a speed or a segment. Only those rows need the right to read the network."""
    needy = [row for row in rows if row["travel_time"] is None or row["segment_id"]]
    if not (ids := sorted({row["segment_id"] or row["link_id"] for row in needy})):
        return {}
    with network._server.connect() as connection:
        names = Names(network._server, networks.get(connection, network.name).id)
    return {
        (row["link_id"], bool(row["is_segment"])): row["length_m"]
        for segments_first in (False, True)
        for row in names.of_ids(ids, segments_first).iter_rows(named=True)
    }


def _with_travel_time(row: dict[str, Any], known: Known) -> dict[str, Any]:
    name = row["segment_id"] or row["link_id"]
    seconds = row["travel_time"]
    if row["segment_id"] and (name, True) not in known:
        raise InvalidInput(f"unknown segment {quoted(name)}")
    if row["segment_id"] and (name, False) in known:
        raise InvalidInput(f"a link has the id {quoted(name)} too; send this segment's rows in a file")
    if seconds is None:
        if not (metres := known.get((name, False)) or known.get((name, True))):
            raise InvalidInput(f"link {quoted(name)} is unknown, or has no length for a speed")
        speed = row["speed_kmh"] * SPEEDS["km/h"] if row["speed_kmh"] else row["speed_mph"] * SPEEDS["mph"]
        seconds = metres / speed
    return {"link_id": name, "travel_time": seconds}
