"""Applying a caller's changes to an incident's place, times and effect."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

from tdroute.jobs.incidents import declaring
from tdroute.loaded.incidents import given_places
from tdroute.loaded.roads.road_network import Roads
from tdroute.model import limits
from tdroute.model.arguments import as_id, in_range, many, whole
from tdroute.model.clock.times import to_seconds
from tdroute.model.errors import InvalidInput, listed
from tdroute.model.incidents import Declaration, Effect, Laid, Location, Timing, as_direction
from tdroute.repository.database.server import Connection
from tdroute.repository.roads.networks import NetworkRow
from tdroute.repository.traffic import segments


def changed(
    connection: Connection, network: NetworkRow, roads: Roads, declared: Declaration, changes: Mapping[str, Any]
) -> tuple[Declaration, Laid | None]:
    """Raises unless its place fits."""
    location = _changed_location(declared.location, changes)
    if "place" in changes:
        of_segment = partial(segments.stretches, connection, network.id)
        location = given_places.location_of(roads, changes["place"], of_segment, location)
    declared = Declaration(
        location,
        _changed_timing(declared.timing, changes, network.settings.tzinfo),
        _changed_effect(declared.effect, changes),
        changes.get("note", declared.note),
    )
    laid = declaring.prepare(connection, network, roads, declared)
    if laid and not laid.stretches:
        place = changes.get("place", location.link_id or location.name or location.geometry)
        raise given_places.refusal(roads, place, location, laid.problem)
    return declared, laid


def _changed_location(location: Location, changes: Mapping[str, Any]) -> Location:
    if "place" in changes:
        location = Location(direction=location.direction, crossing=location.crossing)
    if "direction" in changes:
        location = replace(location, direction=as_direction(changes["direction"]))
    if "name" in changes:
        location = replace(location, name=changes["name"] and as_id(changes["name"], "street's name"))
    if "between" in changes:
        streets = [as_id(each, "cross street") for each in many(changes["between"] or [])]
        if len(streets) not in (0, 2):
            raise InvalidInput(f"between takes two cross streets, not {listed(streets)}")
        first, last = streets or (None, None)
        location = replace(location, from_street=first, to_street=last)
    return replace(location, crossing=bool(changes.get("crossing", location.crossing)))


def _changed_timing(timing: Timing, changes: Mapping[str, Any], zone: ZoneInfo) -> Timing:
    if changes.get("starts_at") is not None:
        timing = replace(timing, starts_at=to_seconds(changes["starts_at"], zone))
    if "ends_at" in changes:
        end = None if changes["ends_at"] is None else to_seconds(changes["ends_at"], zone)
        periods = timing.periods
        if periods:
            last_start, last_end = periods[-1]
            if (end or math.inf) > (last_end or math.inf):  # the last period is extended with it
                periods = (*periods[:-1], (last_start, end))
        timing = replace(timing, ends_at=end, periods=periods)
    if "repeat" in changes:
        timing = replace(timing, repeat=None if changes["repeat"] is None else as_id(changes["repeat"], "repeat"))
    return timing


def _changed_effect(effect: Effect, changes: Mapping[str, Any]) -> Effect:
    if not changes.keys() & {"travel_time", "lanes_closed", "speed_kmh"}:
        return effect
    seconds, lanes, speed = (changes.get(name) for name in ("travel_time", "lanes_closed", "speed_kmh"))
    if seconds is not None and (lanes, speed) != (None, None):
        raise InvalidInput("give a travel time, or closed lanes and a speed, but not both")
    return Effect(
        None if seconds is None else in_range(seconds, "travel_time", 0.001, limits.LINK_SECONDS),
        None if lanes is None else whole(lanes, "lanes_closed", 0, 100),
        None if speed is None else in_range(speed, "speed_kmh", 0.1, 1000),
    )
