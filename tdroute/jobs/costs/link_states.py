"""Publishing the state of the roads, and telling of those that are much slower than is typical."""

from itertools import compress

import numpy as np

from tdroute.loaded.cache import NetworkCache
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.reader import Outdated
from tdroute.model.arrays import Bools, Floats, Ints
from tdroute.repository.costs import link_states
from tdroute.repository.roads import networks
from tdroute.solver.costs import layers

# A link becomes unusual if its last readings all take so many times as long as is typical, and so many seconds more.
_READINGS, _READING_SECONDS = 2, 1200
_FACTOR, _LEAST_DELAY_SECONDS = 2.0, 20
_LASTING_FACTOR = 1.5  # it is unusual only while its forecast is at least this slow


def publish(cache: NetworkCache, traffic: Traffic, as_of: float) -> None:
    roads, network_id = traffic.roads, traffic.scope.network_id
    columns = np.arange(roads.column_count)
    now, typical = traffic.seconds_at(columns, as_of, as_of), traffic.typical_at(columns, as_of)
    source, is_live = _sources(traffic, as_of)
    differs = (source != link_states.FREE_FLOW) | (np.abs(now - roads.topology.free_flow) > 5e-4)
    slow = np.flatnonzero(is_live & (now >= _LASTING_FACTOR * typical) & np.isfinite(now))
    slow = slow[~np.isin(slow, _with_incidents(traffic, as_of))]
    names = roads.column_names[slow].tolist() if len(slow) else []
    is_confirmed = _is_confirmed(traffic, slow, typical, as_of)
    confirmed = set(compress(names, is_confirmed))

    def notification(link_id: str, event: str) -> dict[str, object]:
        column = roads.column(link_id)
        name = roads.attributes.name[roads.link(link_id)]
        return {
            "network": cache.name,
            "link_id": link_id,
            "name": name[:200] if name else None,
            "event": event,
            "travel_time": _as_json(now.item(column)),
            "typical_time": _as_json(typical.item(column)),
        }

    column, share = roads.topology.link_column, roads.links.share  # a link's row is its position
    with cache.server.brief_transaction() as connection:
        networks.hold_links(connection, network_id)
        if networks.editions(connection, network_id).roads != roads.edition:
            raise Outdated
        link_states.begin(connection, network_id, as_of)
        before = set(link_states.unusual(connection, network_id))
        unusual = confirmed | before.intersection(names)
        flags = source.copy()
        flags[[roads.column(link_id) for link_id in unusual]] += link_states.UNUSUAL
        link_states.store(
            connection, network_id, now[column] * share, typical[column] * share, flags[column], differs[column]
        )
        news = {link_id: notification(link_id, "cleared") for link_id in sorted(before - unusual)}
        news |= {link_id: notification(link_id, "unusual") for link_id in sorted(unusual - before)}
        if news:
            link_states.change_unusual(connection, network_id, as_of, news)


def _as_json(seconds: float) -> float | None:
    return round(seconds, 3) if seconds < np.inf else None


def _sources(traffic: Traffic, as_of: float) -> tuple[Ints, Bools]:
    """By column, what its cost rests on, and whether it has been measured lately."""
    period = traffic.period(as_of, as_of)
    with traffic.lock:
        live = traffic.forecast(as_of).live
        imported = traffic.stored.imported_weeks
    source = np.array([link_states.FREE_FLOW, link_states.INFERRED, link_states.MEASURED])[traffic.week.typical.source]
    source[imported] = source[period.dated[:, 0]] = link_states.IMPORTED
    is_live = np.zeros(len(source), np.bool_)
    measured = np.flatnonzero(live.latest)
    is_live[measured] = live.states[live.latest[measured], layers.OBSERVED_AT] > -np.inf
    source[is_live] = link_states.MEASURED
    return source, is_live


def _with_incidents(traffic: Traffic, at: float) -> Ints:
    """What has been declared is no news."""
    timetable = traffic.timetable(at)
    entries = timetable.between(at, at, timetable.estimated)
    return entries.link[(entries.start <= at) & (at < entries.end)]


def _is_confirmed(traffic: Traffic, columns: Ints, typical: Floats, as_of: float) -> list[bool]:
    """One vehicle may have stopped for its own reasons. A speed that a provider states is enough by itself."""
    if not len(columns):
        return []
    rows, first = traffic.readings(columns, as_of - _READING_SECONDS, as_of)
    least = np.maximum(_FACTOR * typical[columns], typical[columns] + _LEAST_DELAY_SECONDS)
    is_slow = rows.travel_time >= np.repeat(least, np.diff(first))
    found = []
    for start, end in zip(first[:-1].tolist(), first[1:].tolist(), strict=True):
        needed = 1 if end > start and rows.is_stated[end - 1] else _READINGS
        found.append(end - start >= needed and bool(is_slow[end - needed : end].all()))
    return found
