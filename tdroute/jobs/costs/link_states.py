"""Publishing the state of the roads, and telling of those that are much slower than is typical."""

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
    confirmed = {name for name, is_so in zip(names, _is_confirmed(traffic, slow, typical, as_of), strict=True) if is_so}

    def notification(link_id: str, event: str) -> dict[str, object]:
        column = roads.column(link_id)
        seconds = {"travel_time": now.item(column), "typical_time": typical.item(column)}
        told = {
            "network": cache.name,
            "link_id": link_id,
            "name": (roads.attributes.name[roads.link(link_id)] or "")[:200] or None,
        }
        return (
            told
            | {"event": event}
            | {name: round(each, 3) if each < np.inf else None for name, each in seconds.items()}
        )

    column, share = roads.topology.link_column, roads.links.share  # a link's row is its position
    with cache.server.brief_transaction() as connection:
        networks.hold_links(connection, network_id)
        if networks.editions(connection, network_id).roads != roads.edition:
            raise Outdated
        link_states.begin(connection, network_id, as_of)
        before = link_states.unusual(connection, network_id).keys()
        events = dict.fromkeys(sorted(before - set(names)), "cleared") | dict.fromkeys(
            sorted(confirmed - before), "unusual"
        )
        flags = source.copy()
        flags[[roads.column(link_id) for link_id in confirmed | (before & set(names))]] += link_states.UNUSUAL
        link_states.store(
            connection, network_id, now[column] * share, typical[column] * share, flags[column], differs[column]
        )
        if events:
            news = {link_id: notification(link_id, event) for link_id, event in events.items()}
            link_states.change_unusual(connection, network_id, as_of, news)


def _sources(traffic: Traffic, as_of: float) -> tuple[Ints, Bools]:
    """By column, what its cost rests on, and whether it has been measured lately."""
    period = traffic.period(as_of, as_of)
    with traffic.lock:
        live, imported = traffic.forecast(as_of).live, traffic.stored.imported_weeks
    source = np.array([link_states.FREE_FLOW, link_states.INFERRED, link_states.MEASURED])[traffic.week.typical.source]
    source[imported] = source[period.dated[:, 0]] = link_states.IMPORTED
    is_live = np.zeros(len(source), np.bool_)
    measured = np.flatnonzero(live.latest)
    is_live[measured] = live.states[live.latest[measured], layers.OBSERVED_AT] > -np.inf
    source[is_live] = link_states.MEASURED
    return source, is_live


def _with_incidents(traffic: Traffic, at: float) -> Ints:
    """What has been declared is no news."""
    entries = traffic.timetable(at).between(at, at, traffic.timetable(at).estimated)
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
