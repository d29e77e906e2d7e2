"""Learning typical weeks, distributions and the forecast's model from the stored history."""

import math
import time
from collections.abc import Callable, Iterable

import polars as pl

from tdroute.forecast import typical
from tdroute.forecast.calendar import Calendar
from tdroute.forecast.learner import Learned, Learner
from tdroute.forecast.trip_ends import LEAST_TRIPS
from tdroute.formats.networks.network_data import DISTRIBUTIONS, TYPICAL
from tdroute.jobs.costs import ordinary_readings, trip_fitting
from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.answers.reports import LearnReport
from tdroute.model.clock.times import DAY, WEEK, to_datetime
from tdroute.model.errors import NotFound, counted
from tdroute.model.progress import Progress
from tdroute.planning.routes.recorded_paths import RecordedPaths
from tdroute.repository.costs import cost_curves, learned_models, outlooks
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks, road_tables
from tdroute.repository.roads.subnetworks import Scope
from tdroute.repository.traffic import history

_LINKS_PER_WRITE = 500


def period(connection: Connection, network: networks.NetworkRow, until: float) -> tuple[float, float]:
    """The first and last instants to learn from: the weeks up to the last measurement before `until`.

    Days without any do not count, or a feed that comes back would be learned from its first hours alone.
    With no measurement at all, it is the period of the trips that are known by their ends.
    """
    last = history.neighbours(connection, network.id, until)[0]
    if last == -math.inf:
        departures = trip_fitting.by_ends(connection, network.id, until)["depart"]
        if len(departures):
            return departures[0], departures[-1]
        moment = to_datetime(until, network.settings.tzinfo).isoformat(" ", "seconds")
        raise NotFound(f"there is no measurement before {moment} to learn from; load some with `tdroute measure`")
    edge = first = last
    for _ in range(typical.HISTORY_DAYS):
        edge -= DAY
        before, first = history.neighbours(connection, network.id, edge)
        if before == -math.inf:
            break
        if before < edge - DAY:
            edge = before
    return first, last


def new_learner(connection: Connection, network: networks.NetworkRow, first: float, last: float) -> Learner:
    scope, settings = Scope(network.id), network.settings
    links = road_tables.load_links(
        connection, scope, "from_node", "to_node", "travel_time", "length_m", "road_class", "part_of"
    )
    calendar = Calendar(settings.tzinfo, learned_models.load_holidays(connection, network.id))
    wholes = links.filter(pl.col("part_of").is_null())
    return Learner(wholes, road_tables.load_nodes(connection, scope), settings, calendar, first, last)


def trip_router(
    connection: Connection, network_id: int, traffic: Callable[[], Traffic], until: float, progress: Progress
) -> RecordedPaths | None:
    """For the learner, if there are trips that are known by their ends."""
    trips = trip_fitting.by_ends(connection, network_id, until)
    if trips.is_empty():
        return None
    links = road_tables.load_links(connection, Scope(network_id), "part_of")
    positions = links.filter(pl.col("part_of").is_null())["position"].to_numpy()
    loaded = traffic()
    return RecordedPaths(loaded, trips, loaded.roads.columns_at(positions), progress)


def spread_rows(learned: Iterable[Learned]) -> pl.DataFrame:
    rows = [
        (link.link_id, spread.seconds.tolist(), spread.factors.round(4).tolist(), spread.probabilities.tolist())
        for link in learned
        if (spread := link.spread)
    ]
    return pl.DataFrame(rows, DISTRIBUTIONS, orient="row")


def _week_rows(learned: Iterable[Learned]) -> pl.DataFrame:
    rows = [
        (link.link_id, WEEK, week.seconds.tolist(), week.travel_times.round(2).tolist())
        for link in learned
        if (week := link.week)
    ]
    return pl.DataFrame(rows, TYPICAL, orient="row")


def learn(
    connection: Connection,
    network: networks.NetworkRow,
    traffic: Callable[[], Traffic],
    until: float | None,
    overwrite: bool,
    progress: Progress,
) -> LearnReport:
    """A link without measurements keeps the week that it has learned, unless that might be from after `until`.

    What was imported stays, unless `overwrite`.
    """
    end = time.time() if until is None else until
    first, last = period(connection, network, end)
    trips = trip_router(connection, network.id, traffic, end, progress)
    imported_weeks, imported_spreads = set[str](), set[str]()
    if not overwrite:
        imported_weeks, imported_spreads = cost_curves.imported_links(connection, network.id)
    if until is not None:
        cost_curves.forget_learned(connection, network.id)
    learner = new_learner(connection, network, first, last)
    pending = list[Learned]()
    measured = set[str]()
    rows = 0

    def write() -> None:
        weeks = _week_rows(link for link in pending if link.link_id not in imported_weeks)
        cost_curves.store_typical(connection, network.id, weeks, learned=True)
        spreads = spread_rows(link for link in pending if link.link_id not in imported_spreads)
        cost_curves.store_distributions(connection, network.id, spreads, learned=True)
        measured.update(link.link_id for link in pending)
        pending.clear()

    series = ordinary_readings.by_link(connection, network, first, last + 1e-6)
    for number, (link_id, instants, readings) in enumerate(series, 1):
        progress(f"learning: {counted(number, 'link')}")
        rows += len(readings)
        if learned := learner.add(link_id, instants, readings):
            pending.append(learned)
        if len(pending) == _LINKS_PER_WRITE:
            write()
    progress("learning: the links with few measurements")
    rest, link_model_rows, model = learner.finish(trips)
    if trips and not rows and not learner.trips_used:
        raise NotFound(
            f"under {LEAST_TRIPS} recorded trips have a route between their ends; check that they lie on the map"
        )
    pending += rest
    write()
    if overwrite:
        cost_curves.drop_typical(connection, network.id, [link.link_id for link in rest if link.week is None])
    learned_models.store(connection, network.id, link_model_rows, model)
    outlooks.forget(connection, network.id)
    networks.mark_learned(connection, network.id)
    unmeasured = link_model_rows.filter(pl.col("profile").is_not_null(), measurements=0)["link_id"]
    return LearnReport(
        links=len(measured - imported_weeks),
        kept_imported=len(measured & imported_weeks),
        measurements=rows,
        first=to_datetime(first, network.settings.tzinfo),
        last=to_datetime(last, network.settings.tzinfo),
        trips_by_ends=learner.trips_used,
        inferred=len(set(unmeasured) - imported_weeks),
    )
